"""W3C extended logs, as IIS and CloudFront write them."""

import csv
from collections.abc import Sequence

from proxy.traces.formats.batch import Format
from proxy.traces.formats.layout import Layout, describe
from proxy.traces.formats.log import Entry, Log

_FIELDS = "#fields:"


class W3cLog(Log):
    name = "W3C extended log"
    has_referrers = True

    def __init__(self, directive: str) -> None:
        self._used: dict[str, str] = {}
        self.has_sizes = False
        self._take_fields(directive)

    @classmethod
    def detect(cls, sample: Sequence[str], place: int) -> Format | None:
        text = sample[place].strip()
        return log if _names_fields(text) and (log := cls(text))._layout.has_key else None

    def read(self, text: str) -> Entry | str | None:
        text = text.strip(" ")
        if text.startswith("#"):
            # IIS names its fields again at each start, and they may have changed.
            if _names_fields(text):
                self._take_fields(text)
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
        return self._layout.entry(cells) if is_whole else None

    def columns(self) -> str:
        return describe(self._used)

    def _take_fields(self, directive: str) -> None:
        names = directive[len(_FIELDS) :].split()
        self._count, self._layout = len(names), Layout(names)
        self._used |= self._layout.used
        self.hides_aborts = self._layout.hides_aborts
        self.has_sizes |= "size" in self._layout.places


def _names_fields(text: str) -> bool:
    return text[: len(_FIELDS)].lower() == _FIELDS
