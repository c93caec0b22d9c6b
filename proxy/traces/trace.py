"""A trace that has been read: a table of its objects in memory, and its requests on disk."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Self

import numpy as np
from numpy.typing import NDArray

from proxy.traces.batch import Skipped
from proxy.traces.column import CHUNK, Column


@dataclass(eq=False)
class Trace:
    """A context manager. Keys are numbers, also for pages that are seen only as referrers."""

    format_name: str
    skipped: Skipped
    ends_early: bool
    names: list[str]
    counts: NDArray[np.int64]
    sizes: NDArray[np.int64]
    """The largest that each was seen with."""
    fetch_times: NDArray[np.float64]
    """The mean of each one's latencies, or NaN."""
    columns: dict[str, Column]
    """`key`, and those of `time`, `referrer`, `latency` and `client` that the trace has."""

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *exception: object) -> None:
        for column in self.columns.values():
            column.close()

    @property
    def requests(self) -> int:
        return self.columns["key"].length

    @property
    def distinct(self) -> int:
        return int(np.count_nonzero(self.counts))

    def next_requests(self) -> Iterator[int]:
        """For each request, the number of the next one for its key, or of one past the end."""
        if "next" not in self.columns:
            self.columns["next"] = column = Column(np.int64)
            following = [self.requests] * len(self.names)
            for start in reversed(range(0, self.requests, CHUNK)):
                values = self.columns["key"].read(start, CHUNK).tolist()
                for index in reversed(range(len(values))):
                    key = values[index]
                    values[index], following[key] = following[key], start + index
                column.write(start, values)
        for chunk in self.columns["next"].chunks():
            yield from chunk.tolist()
