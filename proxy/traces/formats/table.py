"""CSV of keys, and optionally their times, sizes, referrers and latencies.

Unlike a log, it holds only requests, so a row that cannot be read is an error.
"""

import csv
import re
from collections.abc import Sequence
from typing import Any

import numpy as np

from proxy.traces.errors import TraceError
from proxy.traces.formats.batch import MAX_NUMBER, Batch, Format
from proxy.traces.formats.header import TRACE_ROLES, Header, find_header
from proxy.traces.formats.layout import whole_number
from proxy.traces.formats.times import MAX_SECONDS, parse_date
from proxy.traces.skipped import CUT_LAST_LINE, NO_SIZE, Skipped
from proxy.traces.text import Lines

_NUMBER_TYPES = {"size": "i8", "time": "f8", "latency": "f8"}
_DECIMAL_COMMA = re.compile(r"-?[0-9]+,[0-9]+")
_NEEDS_CARE = ('"', " ", "\t", "\xa0")


class Table(Format):
    name = "CSV"

    def __init__(self, header: Header) -> None:
        self._header = header
        self._separator, self._layout = header.separator, header.layout
        self._places = {role: at for role, at in self._layout.places.items() if role != "date"}
        roles = {at: role for role, at in self._places.items()}
        self._roles = [roles.get(at, name and "other") for at, name in enumerate(header.names)]

    @classmethod
    def detect(cls, sample: Sequence[str], place: int) -> Format | None:
        header = find_header(sample, place)
        return header and cls(header)

    def parse(self, lines: Lines, skipped: Skipped) -> Batch:
        lines = lines.after(self._header.line_number)
        columns = self._plain_columns(lines.texts) or self._any_columns(lines, skipped)
        return Batch(*map(columns.get, TRACE_ROLES))  # type: ignore[arg-type]

    def columns(self) -> str:
        return self._header.describe()

    def _plain_columns(self, texts: list[str]) -> dict[str, Any] | None:
        """By NumPy's parser, which is many times quicker. None unless all is regular."""
        text = "".join(texts)
        if not text or any(mark in text for mark in _NEEDS_CARE if mark != self._separator):
            return None
        if "latency" in self._places and self._layout.latency("1") != 1:
            return None
        first_row = dict(zip(self._roles, texts[0].split(self._separator), strict=False))
        has_dates = ":" in first_row.get("time", "")
        types = _NUMBER_TYPES | {"time": "O"} if has_dates else _NUMBER_TYPES
        kinds = ",".join(types.get(role, "O") for role in self._roles)
        try:
            rows = np.loadtxt(texts, f"{kinds},", None, self._separator, ndmin=1)
        except ValueError:
            return None
        columns = {role: rows[f"f{place}"] for role, place in self._places.items()}
        if has_dates:
            # One that cannot be read becomes NaN, which fails the test below.
            columns["time"] = np.array(list(map(parse_date, columns["time"])), float)
        for role, values in columns.items():
            limit = MAX_SECONDS if role == "time" else MAX_NUMBER
            if role not in _NUMBER_TYPES:
                columns[role] = values.tolist()
            elif not 0 <= values.min() <= values.max() < limit:
                return None
        name = self._layout.used["key"].lower()
        has_header = name in text.lower() and name in map(str.lower, columns["key"])
        return columns if all(columns["key"]) and not has_header else None

    def _any_columns(self, lines: Lines, skipped: Skipped) -> dict[str, Any]:
        columns: dict[str, list[Any]] = {role: [] for role in self._places}
        rows = csv.reader(lines.texts, delimiter=self._separator, skipinitialspace=True)
        try:
            for number, row in enumerate(rows, 1):
                if rows.line_num != number:
                    raise TraceError(
                        f"line {lines.first_number + number - 1}: a quote is not closed"
                    )
                cells = [cell.strip() for cell in row]
                if not any(cells) or self._header.is_repeated_by(cells):
                    continue
                values = self._values_of(cells, lines.unterminated)
                if isinstance(values, str):
                    skipped.note(values, lines.first_number + rows.line_num - 1)
                else:
                    for role, value in values.items():
                        columns[role].append(value)
        except (csv.Error, ValueError) as error:
            raise TraceError(f"line {lines.first_number + rows.line_num - 1}: {error}") from None
        return columns

    def _values_of(self, cells: list[str], may_be_cut: bool) -> dict[str, Any] | str:
        """Or else a reason to skip the row. Raises ValueError."""
        missing = self._roles[len(cells) :]
        if may_be_cut and any(role and role != "referrer" for role in missing):
            return CUT_LAST_LINE
        # Programs leave out empty cells at the end of a row.
        if any(cells[len(self._roles) :]) or {"key", "size", "time"}.intersection(missing):
            raise ValueError(f"it has {len(cells)} fields, but the header has {len(self._roles)}")
        cells += [""] * len(missing)
        values: dict[str, Any] = {role: cells[at] for role, at in self._places.items()}
        if not values["key"]:
            return CUT_LAST_LINE if may_be_cut else "without a key"
        if values.get("size") in ("-1", "-"):
            return NO_SIZE
        if values.get("size") == "" and may_be_cut:
            return CUT_LAST_LINE
        for role in _NUMBER_TYPES:
            if role in values:
                values[role] = self._number(role, values[role], cells)
        return values

    def _number(self, role: str, text: str, cells: list[str]) -> float:
        number: float | None
        has_comma = self._separator != "," and _DECIMAL_COMMA.fullmatch(text)
        decimal = text.replace(",", ".") if has_comma else text
        if role == "size":
            number, expected = whole_number(text or "1"), "a whole number of bytes, like 12345"
        elif role == "time":
            at = self._layout.places.get("date")
            number = self._layout.time(decimal, "" if at is None else cells[at])
            expected = "seconds, like 1.5, or a date like 2026-03-02T10:00:00Z"
        else:
            number, expected = self._layout.latency(decimal), "a number of seconds, like 1.5"
        if number is None:
            raise ValueError(f"the {role} {text[:40]!r} is not {expected}")
        return number
