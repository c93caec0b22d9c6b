"""When two responses hold bytes of one representation, and so may be joined (RFC 9111 3.4)."""

from dataclasses import replace
from typing import NamedTuple

from proxy.caching.ranges import parse_content_range
from proxy.message.dates import parse_date
from proxy.message.headers import Headers
from proxy.message.request import Request
from proxy.message.response import Response

# The date of a file that has just changed may not show its next change (RFC 9110 8.8.2.2).
_SECONDS_UNTIL_STRONG = 60
_ANSWERED_HERE = frozenset(
    {
        *(b"if-match", b"if-modified-since", b"if-none-match", b"if-unmodified-since"),
        *(b"if-range", b"range"),
    }
)


class Version(NamedTuple):
    validator: bytes
    coding: bytes
    length: int


def version_of(headers: Headers, length: int, now: float) -> Version | None:
    """None without a strong validator."""
    validator = headers.values.get(b"etag")
    if validator is None:
        validator = headers.first(b"last-modified") or b""
        modified, date = parse_date(validator, now), parse_date(headers.first(b"date"), now)
        if modified is None or date is None or date - modified < _SECONDS_UNTIL_STRONG:
            return None
    elif not (validator.startswith(b'"') and validator.endswith(b'"') and len(validator) > 2):
        return None
    return Version(validator, headers.values.get(b"content-encoding", b"").lower(), length)


def carried_by(response: Response) -> tuple[range, int] | None:
    """The offsets of its body, and the length of the whole. None unless it declares them."""
    length = response.body_length
    if not length or response.is_doubtful:
        return None
    if response.status == 200:
        return range(length), length
    part = parse_content_range(response.headers.values.get(b"content-range", b""))
    if response.status != 206 or part is None or part.stop - part.start != length:
        return None
    return range(part.start, part.stop), part.total


def gap_request(request: Request, version: Version, gap: range | None) -> Request:
    """The client's own request, for other bytes. With no `gap`, for all of them."""
    headers = request.headers.without(_ANSWERED_HERE)
    if gap is not None:
        is_open = (
            gap.stop == version.length and request.headers.values.get(b"range", b"-")[-1:] == b"-"
        )
        wanted = b"bytes=%d-%b" % (gap.start, b"" if is_open else b"%d" % (gap.stop - 1))
        headers = headers.plus((b"Range", wanted), (b"If-Range", version.validator))
    return replace(request, headers=headers)
