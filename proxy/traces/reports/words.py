"""Numbers, names and paragraphs as the reports write them."""

from datetime import UTC, datetime
from textwrap import wrap

from proxy.common.values import printable
from proxy.traces.formats.times import MAX_SECONDS
from proxy.traces.trace import EARLIEST_DATE

_WIDTH = 100
_MAX_NAME = 100
_UNITS = (("day", 86400), ("hour", 3600), ("minute", 60))


def paragraph(*sentences: str) -> list[str]:
    text = " ".join(filter(None, sentences))
    return wrap(text, _WIDTH, break_long_words=False, break_on_hyphens=False)


def counted(number: int, noun: str) -> str:
    return f"{number:,} {noun}{'s' * (number != 1)}"


def shortened(name: str) -> str:
    return printable(name[:_MAX_NAME]) + "..." * (len(name) > _MAX_NAME)


def period_text(period: tuple[float, float]) -> str:
    earliest, latest = period
    seconds = latest - earliest
    length = next(
        (f"{seconds / size:,.1f} {unit}s" for unit, size in _UNITS if seconds >= 2 * size),
        counted(round(seconds), "second"),
    )
    if not EARLIEST_DATE <= earliest <= latest < MAX_SECONDS:
        return f"{length}, if its times are seconds"
    start, end = (f"{datetime.fromtimestamp(time, UTC):%Y-%m-%d %H:%M}" for time in period)
    return f"{length}, from {start} to {end} UTC"
