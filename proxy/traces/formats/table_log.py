"""CSV that was exported from a log, so that its rows are judged as a log's lines are."""

from collections.abc import Sequence

from proxy.traces.formats.batch import Batch, Format
from proxy.traces.formats.header import TRACE_ROLES, Header, cells_of, find_header
from proxy.traces.formats.log import Entry, Log
from proxy.traces.skipped import Skipped
from proxy.traces.text import Lines


class TableLog(Log):
    name = "CSV log"
    has_referrers = True

    def __init__(self, header: Header) -> None:
        self._header = header
        places = header.layout.places
        self._numbers = [places[role] for role in ("time", "latency") if role in places]
        self._needed = max(at for role, at in places.items() if role not in ("referrer", "latency"))
        self.has_sizes = "size" in places
        self.hides_aborts = "status" in places and header.layout.hides_aborts

    @classmethod
    def detect(cls, sample: Sequence[str], place: int) -> Format | None:
        header = find_header(sample, place)
        return (
            cls(header) if header and header.layout.places.keys() - {*TRACE_ROLES, "date"} else None
        )

    def parse(self, lines: Lines, skipped: Skipped) -> Batch:
        lines = lines.after(self._header.line_number)
        return super().parse(lines, skipped)

    def read(self, text: str) -> Entry | str | None:
        header = self._header
        cells, count = cells_of(text, header.separator), len(header.names)
        if cells and (not any(cells) or header.is_repeated_by(cells)):
            return ""
        if len(cells) <= self._needed or any(cells[count:]):
            return None
        # Programs leave out empty cells at the end of a row.
        cells += [""] * (count - len(cells))
        if header.separator != ",":
            for place in self._numbers:
                cells[place] = cells[place].replace(",", ".")
        return header.layout.entry(cells)

    def columns(self) -> str:
        return self._header.describe()
