"""Numbers the keys of batches, and makes a trace of them."""

from collections import defaultdict
from collections.abc import Sequence
from itertools import count
from math import nan
from typing import Any

import numpy as np
from numpy.typing import NDArray

from proxy.traces.assembly.aborts import drop_aborts
from proxy.traces.assembly.order import period_of, put_in_order
from proxy.traces.assembly.referrers import join_own_referrers
from proxy.traces.column import CHUNK, Column
from proxy.traces.formats.batch import Batch
from proxy.traces.skipped import Skipped
from proxy.traces.trace import Source, Trace
from proxy.tuning.rows import NO_REFERRER

# Each column's type, and its value for the requests that lack it.
_COLUMNS = {
    "key": ("i4", 0),
    "size": ("i8", 1),
    "time": ("f8", nan),
    "referrer": ("i4", NO_REFERRER),
    "latency": ("f8", nan),
    "client": ("i4", -1),
    "hides_aborts": ("?", False),
}


class Builder:
    def __init__(self) -> None:
        self.requests = 0
        self._numbers: dict[str, int] = defaultdict(count().__next__, {"": NO_REFERRER})
        self._clients: dict[str, int] = defaultdict(count().__next__)
        self._columns: dict[str, Column] = {}

    def close(self) -> None:
        for column in self._columns.values():
            column.close()

    def add(self, batch: Batch) -> None:
        length = len(batch.keys)
        self._append("key", _numbered(batch.keys, self._numbers))
        self._append("size", np.ones(length) if batch.sizes is None else batch.sizes)
        for name, values in (("time", batch.times), ("latency", batch.latencies)):
            if values is not None and not np.isnan(seconds := np.asarray(values, "f8")).all():
                self._append(name, seconds)
        if batch.referrers is not None and any(batch.referrers):
            self._append("referrer", _numbered(batch.referrers, self._numbers))
        if batch.clients is not None:
            self._append("client", _numbered(batch.clients, self._clients))
        if batch.hides_aborts:
            self._append("hides_aborts", np.ones(length, bool))
        self.requests += length

    def truncate(self, requests: int) -> None:
        self.requests = requests
        for column in self._columns.values():
            column.truncate(min(requests, column.length))

    def finish(self, sources: list[Source], skipped: Skipped) -> Trace:
        columns, names = self._columns, list(self._numbers)[1:]
        self._clients.clear()
        for name in columns:
            self._fill(name)
        sources = put_in_order(columns, sources)
        sizes = np.zeros(len(names), np.int64)
        for keys, sent in zip(columns["key"].chunks(), columns["size"].chunks(), strict=True):
            # An empty object still takes a place.
            np.maximum.at(sizes, keys, np.maximum(sent, 1))
        if "hides_aborts" in columns:
            drop_aborts(columns, sizes, skipped)
            columns.pop("hides_aborts").close()
        counts = np.zeros(len(names), np.int64)
        for keys in columns["key"].chunks():
            np.add.at(counts, keys, 1)
        if "referrer" in columns:
            join_own_referrers(columns["referrer"], names, self._numbers, counts)
        self._numbers.clear()
        fetch_times = self._fetch_times(len(names))
        sent_bytes = sum(int(sent.sum(dtype=float)) for sent in columns["size"].chunks())
        period = period_of(columns["time"].chunks()) if "time" in columns else None
        return Trace(
            sources, skipped, names, counts, sizes, fetch_times, columns, sent_bytes, period
        )

    def _append(self, name: str, values: Any) -> None:
        if name not in self._columns:
            self._columns[name] = Column(_COLUMNS[name][0])
        self._fill(name)
        self._columns[name].append(values)

    def _fill(self, name: str) -> None:
        column = self._columns[name]
        while (missing := self.requests - column.length) > 0:
            column.append(np.full(min(missing, CHUNK), _COLUMNS[name][1]))

    def _fetch_times(self, objects: int) -> NDArray[np.float64]:
        """Drops the column of latencies if none is above zero."""
        columns, fetches, seconds = self._columns, np.zeros(objects), np.zeros(objects)
        if "latency" in columns:
            for keys, times in zip(
                columns["key"].chunks(), columns["latency"].chunks(), strict=True
            ):
                known = ~np.isnan(times)
                np.add.at(fetches, keys[known], 1.0)
                np.add.at(seconds, keys[known], times[known])
            if not seconds.any():
                columns.pop("latency").close()
        return np.where(fetches > 0, seconds / np.maximum(fetches, 1), np.nan)


def _numbered(names: Sequence[str], numbers: dict[str, int]) -> NDArray[np.intp]:
    return np.fromiter(map(numbers.__getitem__, names), np.intp, len(names))
