"""W3C extended logs, as IIS and CloudFront write them."""

import csv
from collections.abc import Sequence

from proxy.traces.formats.batch import Format
from proxy.traces.formats.layout import Layout, describe
from proxy.traces.formats.log import Entry, Log
from proxy.traces.formats.names import places_of

_FIELDS, _DATE = "#fields:", "#date:"


class W3cLog(Log):
    name = "W3C extended log"
    has_referrers = True

    def __init__(self, has_sizes: bool) -> None:
        self.has_sizes = has_sizes
        self._used: dict[str, str] = {}
        self._count, self._layout, self._date = 0, Layout(()), ""

    @classmethod
    def detect(cls, sample: Sequence[str], place: int) -> Format | None:
        if not (names := _after(_FIELDS, sample[place])) or not Layout(names).has_key:
            return None
        return cls(any("size" in places_of(_after(_FIELDS, text)) for text in sample[place:]))

    def read(self, text: str) -> Entry | str | None:
        text = text.strip(" ")
        if text.startswith("#"):
            # IIS names its fields again at each start, and they may have changed.
            if names := _after(_FIELDS, text):
                self._take_fields(names)
            elif words := _after(_DATE, text):
                self._date = words[0]
            return ""
        cells = text.split("\t") if "\t" in text else text.split()
        if len(cells) != self._count and '"' in text:
            try:
                cells = next(csv.reader([text], delimiter=" "))
            except csv.Error:
                return None
        elif '"' in text:
            cells = [cell.strip('"') for cell in cells]
        is_whole = len(cells) == self._count and self._layout.has_key
        return self._layout.entry(cells, self._date) if is_whole else None

    def columns(self) -> str:
        return describe(self._used)

    def _take_fields(self, names: list[str]) -> None:
        self._count, self._layout = len(names), Layout(names)
        self._used |= self._layout.used
        self.hides_aborts = self._layout.hides_aborts
        if not self.has_sizes:
            self._used.pop("size", None)


def _after(directive: str, text: str) -> list[str]:
    """Empty if the line is not that directive."""
    text = text.lstrip()
    return text[len(directive) :].split() if text[: len(directive)].lower() == directive else []
