"""Detects a trace's format, and reads it in one pass."""

import re
from collections import Counter, defaultdict
from collections.abc import Callable, Sequence
from itertools import chain, count, islice
from typing import Any, BinaryIO

import numpy as np
from numpy.typing import NDArray

from proxy.traces.batch import Batch, Format, Skipped
from proxy.traces.column import CHUNK, Column
from proxy.traces.logs import MALFORMED, CommonLog, SquidLog
from proxy.traces.table import Table
from proxy.traces.text import Lines, TextFile, TraceError
from proxy.traces.trace import Trace
from proxy.tuning.rows import NO_REFERRER

LINES_TO_DETECT_BY = 100

_ABSOLUTE_URL = re.compile(r"https?://([^/?]*)(.*)", re.IGNORECASE)
_TYPES = {"key": "i4", "time": "f8", "referrer": "i4", "latency": "f8", "client": "i4"}


def read_trace(file: BinaryIO, on_progress: Callable[[], None] = lambda: None) -> Trace:
    """Raises TraceError, or OSError if there is no room for the temporary files."""
    text, skipped, builder = TextFile(file), Skipped(), _Builder()
    blocks = iter(text)
    start: list[Lines] = []
    for lines in blocks:
        start.append(lines)
        if lines.first_number + len(lines.texts) > LINES_TO_DETECT_BY:
            break
    trace_format = _detect(start)
    for lines in chain(start, blocks):
        builder.add(trace_format.parse(lines, skipped))
        on_progress()
    malformed, first_malformed = skipped.reasons.get(MALFORMED, (0, 0))
    if malformed > builder.requests + skipped.total - malformed:
        raise TraceError(
            f"it begins as a {trace_format.name}, but most lines are not in that format, "
            f"from line {first_malformed} on"
        )
    if not builder.requests:
        heading = "it holds no request" + (". Lines skipped:" if skipped.total else "")
        raise TraceError("\n".join([heading, *skipped.describe()]))
    return builder.finish(trace_format.name, skipped, text.ends_early)


def _detect(start: Sequence[Lines]) -> Format:
    texts = list(islice(chain.from_iterable(lines.texts for lines in start), LINES_TO_DETECT_BY))
    for number, text in enumerate(texts, 1):
        for log in (SquidLog, CommonLog):
            if log.recognises(text):
                return log()
        if table := Table.from_header(text, number):
            return table
    for number, text in enumerate(texts, 1):
        if text.strip():
            raise TraceError(
                "it is not a Squid log, a common or combined log, or CSV with a header that "
                f"names `key`. Line {number} is {text[:80]!a}"
            )
    raise TraceError("it is empty")


class _Builder:
    def __init__(self) -> None:
        self.requests = 0
        self._numbers: dict[str, int] = defaultdict(count().__next__, {"": NO_REFERRER})
        self._clients: dict[str, int] = defaultdict(count().__next__)
        self._columns: dict[str, Column] = {}
        # For each key: its requests, its largest size, and the number and sum of its latencies.
        self._totals: list[NDArray[Any]] = [np.zeros(0, kind) for kind in ("i8", "i8", "i8", "f8")]

    def add(self, batch: Batch) -> None:
        keys = _numbered(batch.keys, self._numbers)
        self._append("key", keys)
        self._append("time", batch.times)
        self._append("latency", batch.latencies)
        if batch.referrers is not None and ("referrer" in self._columns or any(batch.referrers)):
            self._append("referrer", _numbered(batch.referrers, self._numbers))
        if batch.clients is not None:
            self._append("client", _numbered(batch.clients, self._clients))
        self.requests += len(keys)

        if (missing := len(self._numbers) - len(self._totals[0])) > 0:
            self._totals = [np.pad(total, (0, missing + len(total))) for total in self._totals]
        counts, sizes, fetches, seconds = self._totals
        np.add.at(counts, keys, 1)
        np.maximum.at(sizes, keys, 1 if batch.sizes is None else np.array(batch.sizes, "i8"))
        if batch.latencies is not None:
            latencies = np.array(batch.latencies, "f8")
            known = ~np.isnan(latencies)
            np.add.at(fetches, keys[known], 1)
            np.add.at(seconds, keys[known], latencies[known])

    def finish(self, format_name: str, skipped: Skipped, ends_early: bool) -> Trace:
        names = list(self._numbers)[1:]
        counts, sizes, fetches, seconds = (total[: len(names)] for total in self._totals)
        # An empty object still takes a place.
        sizes = np.where(counts > 0, np.maximum(sizes, 1), 0)
        fetch_times = np.where(fetches > 0, seconds / np.maximum(fetches, 1), np.nan)
        if "latency" in self._columns and not seconds.any():
            self._columns.pop("latency").close()
        if "referrer" in self._columns:
            self._join_own_referrers(names, counts)
        return Trace(
            format_name, skipped, ends_early, names, counts, sizes, fetch_times, self._columns
        )

    def _append(self, name: str, values: Any) -> None:
        if values is not None:
            if name not in self._columns:
                self._columns[name] = Column(_TYPES[name])
                for start in range(0, self.requests, CHUNK):
                    self._columns[name].append([NO_REFERRER] * min(self.requests - start, CHUNK))
            self._columns[name].append(values)

    def _join_own_referrers(self, names: list[str], counts: NDArray[np.int64]) -> None:
        """A server logs its pages as paths, but as whole URLs where they are referrers.

        A host is taken for the server itself if most of its referring paths were requested.
        """
        pages = []
        votes: Counter[str] = Counter()
        for number in np.flatnonzero(counts == 0).tolist():
            if match := _ABSOLUTE_URL.fullmatch(names[number]):
                host, path = match[1].lower(), match[2] or "/"
                same = self._numbers.get(path, self._numbers.get(f"http://{host}{path}"))
                requested = same is not None and counts[same] > 0
                # Every site has a home page.
                votes[host] += 0 if path == "/" else 1 if requested else -1
                if requested:
                    pages.append((host, number, same))
        # The last place is the one that NO_REFERRER indexes.
        renumbered = np.append(np.arange(len(names)), NO_REFERRER)
        for host, number, same in pages:
            if votes[host] > 0:
                renumbered[number] = same
        column = self._columns["referrer"]
        for start in range(0, column.length, CHUNK):
            column.write(start, renumbered[column.read(start, CHUNK)])


def _numbered(names: Sequence[str], numbers: dict[str, int]) -> NDArray[np.intp]:
    return np.fromiter(map(numbers.__getitem__, names), np.intp, len(names))
