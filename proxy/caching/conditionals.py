"""A client's preconditions, judged against a stored response (RFC 9111 4.3.2, RFC 9110 13)."""

import re

from proxy.caching.ranges import parse_range
from proxy.caching.stored import StoredResponse
from proxy.message.dates import parse_date
from proxy.message.headers import Headers
from proxy.message.request import Request

_ENTITY_TAG = re.compile(rb'(?:W/)?"[^"]*"|[^\s,]+')


def weakly_equal(tag: bytes, other: bytes) -> bool:
    return tag.removeprefix(b"W/") == other.removeprefix(b"W/")


def meets_preconditions(request: Request, stored: StoredResponse, now: float) -> bool:
    """If not, only the origin can say whether its own version does."""
    tags = request.headers.notable.get(b"if-match")
    since = request.headers.notable.get(b"if-unmodified-since")
    if tags is None and since is None:
        return True
    if stored.status != 200:
        return False
    headers = stored.headers()
    if tags is not None:
        etag = headers.first(b"etag") or b""
        return tags == b"*" or (etag.startswith(b'"') and etag in _ENTITY_TAG.findall(tags))
    limit, modified = parse_date(since, now), parse_date(headers.first(b"last-modified"), now)
    return limit is not None and modified is not None and modified <= limit


def is_not_modified(request: Request, stored: Headers, now: float) -> bool:
    tags = request.headers.values.get(b"if-none-match")
    if tags is not None:
        etag = stored.first(b"etag")
        return tags == b"*" or (
            etag is not None and any(weakly_equal(tag, etag) for tag in _ENTITY_TAG.findall(tags))
        )
    since = parse_date(request.headers.values.get(b"if-modified-since"), now)
    if since is None:
        return False
    modified = parse_date(stored.first(b"last-modified") or stored.first(b"date"), now)
    return modified is not None and modified <= since


def wanted_ranges(request: Request, stored: Headers, total: int, now: float) -> list[range] | None:
    """The ranges to send, none if none is satisfiable, or None to send the whole."""
    value = request.headers.values.get(b"range")
    if value is None or request.method != b"GET":
        return None
    condition = request.headers.values.get(b"if-range")
    if condition is not None and not _strongly_matches(condition, stored, now):
        return None
    return parse_range(value, total)


def _strongly_matches(condition: bytes, stored: Headers, now: float) -> bool:
    if condition.startswith(b'"'):
        return condition == stored.first(b"etag")
    modified = parse_date(stored.first(b"last-modified"), now)
    date = parse_date(stored.first(b"date"), now)
    # A date is a strong validator only if the response was made in a later second.
    return (
        modified is not None
        and date is not None
        and modified < date
        and modified == parse_date(condition, now)
    )
