"""The interface of a format, and what each is read into."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass
from typing import ClassVar

from proxy.traces.skipped import Skipped
from proxy.traces.text import Lines

MAX_NUMBER = 10**15
"""No size or time is as large."""


@dataclass
class Batch:
    """Requests, by column. A column that the format lacks is None."""

    keys: Sequence[str]
    sizes: Sequence[int] | None = None
    times: Sequence[float] | None = None
    referrers: Sequence[str] | None = None
    """Empty where there was none."""
    latencies: Sequence[float] | None = None
    """Seconds that a fetch from the origin took. NaN where there was no fetch."""
    clients: Sequence[str] | None = None
    hides_aborts: bool = False
    """Whether a transfer that broke off would look like any other."""


class Format(ABC):
    """An instance reads one file."""

    name: ClassVar[str]

    @classmethod
    @abstractmethod
    def detect(cls, sample: Sequence[str], place: int) -> "Format | None":
        """A reader, if the line at that place among a file's first ones shows this format."""

    @abstractmethod
    def parse(self, lines: Lines, skipped: Skipped) -> Batch:
        """Raises TraceError."""

    def columns(self) -> str:
        """Which it has used, where the format leaves a choice."""
        return ""

    def warnings(self) -> list[str]:
        """Of what it has read so far."""
        return []
