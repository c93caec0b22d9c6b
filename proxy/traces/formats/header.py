"""Finds the header of CSV, and which of its columns to use."""

import csv
import re
from collections.abc import Sequence
from typing import NamedTuple

from proxy.traces.errors import TraceError
from proxy.traces.formats.layout import STATUS, Layout, describe
from proxy.traces.formats.names import places_of, plain

TRACE_ROLES = ("key", "size", "time", "referrer", "latency")

_SEPARATORS = ",;\t|"
_LINES_TO_SEARCH = 100
_MAX_UNUSED_SHOWN = 12
_ADDRESS = re.compile(r"[0-9.]+|[0-9A-Fa-f]*:[0-9A-Fa-f]*:[0-9A-Fa-f:.]*")


class Header(NamedTuple):
    line_number: int
    separator: str
    names: list[str]
    layout: Layout

    def is_repeated_by(self, cells: Sequence[str]) -> bool:
        return len(cells) == len(self.names) and all(
            cell.strip('"').lower() == name.lower()
            for cell, name in zip(cells, self.names, strict=True)
        )

    def describe(self) -> str:
        used = self.layout.used
        unused = [name[:40] for name in self.names if name and name not in used.values()]
        shown = unused[:_MAX_UNUSED_SHOWN] + ["..."] * (len(unused) > _MAX_UNUSED_SHOWN)
        return describe(used) + (f". Not used: {', '.join(shown)}" if unused else "")


def cells_of(text: str, separator: str) -> list[str]:
    """Empty if it is not CSV."""
    try:
        row = next(csv.reader([text], delimiter=separator, skipinitialspace=True), [])
    except csv.Error:
        return []
    return [cell.strip() for cell in row]


def find_header(sample: Sequence[str], place: int) -> Header | None:
    """Raises TraceError."""
    if place >= _LINES_TO_SEARCH or (found := _best_split(sample[place])) is None:
        return None
    separator, names, places = found
    # A title may be a word like "URL". The header below it then knows more.
    below = filter(None, map(_best_split, sample[place + 1 : place + 5]))
    if len(places) == 1 and any(len(other) > 1 for *_, other in below):
        return None
    rows = [cells_of(text, separator) for text in sample[place + 1 : place + _LINES_TO_SEARCH]]
    places = _usable(names, places, [row for row in rows if len(row) == len(names)])
    for name in (names[at].lower() for at in places.values()):
        if [other.lower() for other in names].count(name) > 1:
            raise TraceError(f"line {place + 1} names the column {name[:40]!r} twice")
    return Header(place + 1, separator, names, Layout(names, places))


def _best_split(text: str) -> tuple[str, list[str], dict[str, int]] | None:
    splits = []
    for separator in _SEPARATORS:
        names = [cell.strip('"') for cell in cells_of(text[:10_000], separator)]
        # Paths and the scraps of a cut line are no names, whatever words they hold.
        places = places_of(["" if "/" in name or "{" in name else name for name in names])
        if not places.keys() & {"key", "request"} and "id" in (words := list(map(plain, names))):
            places = {"key": words.index("id")} | places
        if places.keys() & {"key", "request"}:
            splits.append((separator, names, places))
    return max(splits, key=lambda split: (len(split[2]), len(split[1])), default=None)


def _usable(names: list[str], places: dict[str, int], rows: list[list[str]]) -> dict[str, int]:
    """Leaves out the columns whose values show that their names mean something else."""
    if "key" in places and names[places["key"]].lower() == "key":
        # It is a list of requests, and each key is complete.
        places = {role: at for role, at in places.items() if role in (*TRACE_ROLES, "date")}
    layout, usable = Layout(names, places), dict(places)

    def values(role: str) -> list[str]:
        return [row[places[role]] for row in rows if role in places and row[places[role]]]

    date = next(iter(values("date")), "")
    for role, parse in (
        ("status", STATUS.fullmatch),
        ("time", lambda text: layout.time(text.replace(",", "."), date)),
        ("latency", lambda text: layout.latency(text.replace(",", "."))),
    ):
        texts = values(role)
        is_certain = role in TRACE_ROLES and layout.used.get(role, "").lower() == role
        if texts and not is_certain and all(parse(text) is None for text in texts):
            del usable[role]
    if "time" not in usable:
        usable.pop("date", None)
    # Apache calls the client the host.
    hosts = values("host")
    if "client" not in places and 10 * sum(bool(_ADDRESS.fullmatch(h)) for h in hosts) > len(hosts):
        usable["client"] = usable.pop("host")
    return usable
