"""HTTP dates (RFC 9110 5.6.7): all three forms, in any letter case, in GMT only."""

import re
from datetime import UTC, datetime
from email.utils import formatdate
from functools import lru_cache

_MONTHS = b"jan feb mar apr may jun jul aug sep oct nov dec".split()
_LONGEST = len("Wednesday, 01-Jan-70 00:00:00 GMT")
_TIME = rb"(?P<hour>\d\d):(?P<minute>\d\d):(?P<second>[0-5]\d|60)"
_FORMS = [
    re.compile(form % _TIME)
    for form in (
        rb"[a-z]{3}, (?P<day>\d\d) (?P<month>[a-z]{3}) (?P<year>\d{4}) %b gmt",
        rb"[a-z]{6,9}, (?P<day>\d\d)-(?P<month>[a-z]{3})-(?P<year>\d\d) %b gmt",
        rb"[a-z]{3} (?P<month>[a-z]{3}) (?P<day>[ \d]\d) %b (?P<year>\d{4})",
    )
]


def parse_date(value: bytes | None, now: float) -> int | None:
    """Unix seconds, or None if absent or invalid. `now` decides the century of a two-digit year."""
    if value is None or len(value) > _LONGEST:
        return None
    return _parse(value, now if b"-" in value else 0)


# Responses that come in the same second have the same Date, and each is read several times.
@lru_cache(maxsize=256)
def _parse(value: bytes, now: float) -> int | None:
    value = value.lower()
    match = next(filter(None, (form.fullmatch(value) for form in _FORMS)), None)
    if match is None:
        return None
    year, day, hour, minute, second = map(
        int, match.group("year", "day", "hour", "minute", "second")
    )
    if len(match["year"]) == 2:
        latest = datetime.fromtimestamp(now, UTC).year + 50
        year = latest - (latest - year) % 100
    try:
        moment = datetime(year, _MONTHS.index(match["month"]) + 1, day, hour, minute, tzinfo=UTC)
    except ValueError:
        return None
    return int(moment.timestamp()) + second


def format_date(moment: float) -> bytes:
    return formatdate(moment, usegmt=True).encode()
