"""Freshness lifetime and age (RFC 9111 4.2)."""

from proxy.caching.directives import Directives, delta_seconds
from proxy.message.dates import parse_date
from proxy.message.headers import Headers

HEURISTIC_FRACTION = 0.1
MAX_HEURISTIC_LIFETIME = 86400


def date_of(headers: Headers, response_time: float) -> int:
    date = parse_date(headers.first(b"date"), response_time)
    return int(response_time) if date is None else date


def explicit_lifetime(headers: Headers, directives: Directives, response_time: float) -> int | None:
    """Section 4.2.1. None if the origin gave none; 0 if what it gave is invalid."""
    for name in (b"s-maxage", b"max-age"):
        if name in directives:
            return delta_seconds(directives[name]) or 0
    if b"expires" not in headers.values:
        return None
    date = date_of(headers, response_time)
    expires = parse_date(headers.first(b"expires"), date)
    return 0 if expires is None else max(expires - date, 0)


def heuristic_lifetime(headers: Headers, date: int) -> int:
    """Section 4.2.2: a share of the time since the last change."""
    modified = parse_date(headers.first(b"last-modified"), date)
    if modified is None or modified > date:
        return 0
    return min(int((date - modified) * HEURISTIC_FRACTION), MAX_HEURISTIC_LIFETIME)


def initial_age(headers: Headers, date: int, request_time: float, response_time: float) -> float:
    """Section 4.2.3's corrected_initial_age. An invalid Age is ignored (5.1)."""
    ages = headers.tokens(b"age")
    age_value = (delta_seconds(ages[0]) or 0) if ages else 0
    # Date has whole seconds, so the fraction of ours is no evidence of age.
    apparent_age = max(int(response_time) - date, 0)
    return max(apparent_age, age_value + max(response_time - request_time, 0))
