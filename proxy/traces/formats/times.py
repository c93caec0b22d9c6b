"""Times as logs write them. One without an offset is taken as UTC."""

import re
from datetime import UTC, datetime
from functools import lru_cache

from proxy.traces.formats.batch import MAX_NUMBER

MAX_SECONDS = 1e11
"""The year 5138. A larger number counts milliseconds, microseconds or nanoseconds."""

_MAX_LENGTH = 64
_NAMES = ("jan", "feb", "mar", "apr", "may", "jun", "jul", "aug", "sep", "oct", "nov", "dec")
_MONTHS = {name: f"{number:02}" for number, name in enumerate(_NAMES, 1)}
_DAY, _MONTH, _YEAR = r"(?P<day>\d\d?)", r"(?P<month>[A-Za-z]{3})", r"(?P<year>\d{4})"
_CLOCK = r"(?P<clock>\d\d?:\d\d(?::\d\d)?)(?P<fraction>[.,]\d+)?"
_ZONE_NAME = r"(?:Z|UTC|[A-Z]{2,4}T)"
_ZONE = rf" ?{_ZONE_NAME}? ?(?P<zone>[-+]\d\d(?::?\d\d)?)?(?: {_ZONE_NAME})?"
# Squid's `%tl.%03tu` puts the milliseconds after the zone or the year.
_LATE_FRACTION = re.compile(r"(.*(?:[-+ ]\d{4}|[-+]\d\d:\d\d|[]TCZ]))(\.\d+)")
_WEEKDAY = r"(?:[A-Za-z]{3},? )?"
# 01/02/2026 is not among them, since it is another day in another country.
_SPELLINGS = [
    re.compile(pattern)
    for pattern in (
        rf"{_WEEKDAY}{_DAY}[-/ ]{_MONTH}[-/ ]{_YEAR}[-: ]{_CLOCK}{_ZONE}",
        rf"{_YEAR}[-/.](?P<month>\d\d?)[-/.]{_DAY}[-T :_]{_CLOCK}{_ZONE}",
        rf"{_DAY}\.(?P<month>\d\d?)\.{_YEAR},? {_CLOCK}{_ZONE}",
        rf"{_WEEKDAY}{_MONTH} +{_DAY} {_CLOCK}{_ZONE} {_YEAR}",
    )
]


def parse_time(text: str) -> float | None:
    """Seconds, from a number or a date."""
    if ":" in text:
        return parse_date(text)
    try:
        number = float(text)
    except ValueError:
        return parse_date(text)
    if not 0 <= number < MAX_NUMBER * 10_000:
        return None
    while number >= MAX_SECONDS:
        number /= 1000
    return number


@lru_cache(maxsize=4096)
def parse_date(text: str) -> float | None:
    if len(text) > _MAX_LENGTH:
        return None
    if "." in text and text[-1] != "Z" and (late := _LATE_FRACTION.fullmatch(text)):
        whole = parse_date(late[1])
        return None if whole is None else whole + float(late[2])
    text = text.strip("[]")
    if text[4:5] == "-" and (seconds := _from_iso(text)) is not None:
        return seconds
    for spelling in _SPELLINGS:
        if match := spelling.fullmatch(text):
            month = _MONTHS.get(match["month"].lower(), match["month"])
            hour, _, rest = match["clock"].partition(":")
            return _from_iso(
                f"{match['year']}-{month:0>2}-{match['day']:0>2}T{hour:0>2}:{rest}"
                f"{match['fraction'] or ''}{match['zone'] or 'Z'}"
            )
    return _from_iso(text)


def _from_iso(text: str) -> float | None:
    try:
        moment = datetime.fromisoformat(text)
        return (moment if moment.tzinfo else moment.replace(tzinfo=UTC)).timestamp()
    except (ValueError, OverflowError):
        return None
