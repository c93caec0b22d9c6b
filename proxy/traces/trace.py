"""A trace that has been read: a table of its objects in memory, and its requests on disk."""

from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import Self

import numpy as np
from numpy.typing import NDArray

from proxy.traces.column import CHUNK, Column
from proxy.traces.skipped import Skipped

EARLIEST_DATE = 5e8
"""In 1985. A smaller time counts from the start of its trace, or is no time at all."""


@dataclass
class Source:
    """One file of a trace."""

    name: str
    start: int
    """The number of its first request, as they were read."""
    requests: int = 0
    format_name: str = ""
    columns: str = ""
    has_sizes: bool = True
    warnings: list[str] = field(default_factory=list)

    @property
    def stop(self) -> int:
        return self.start + self.requests


@dataclass(eq=False)
class Trace:
    """A context manager. Keys are numbers, also for pages that are seen only as referrers."""

    sources: list[Source]
    """In the order of their replay, and then those that have no part in it."""
    skipped: Skipped
    names: list[str]
    counts: NDArray[np.int64]
    sizes: NDArray[np.int64]
    """The largest that each was seen with."""
    fetch_times: NDArray[np.float64]
    """The mean of each one's latencies, or NaN."""
    columns: dict[str, Column]
    """`key` and `size`, and those of `time`, `referrer`, `latency` and `client` that it has."""
    sent_bytes: int
    """The sum of the requests' own sizes."""
    period: tuple[float, float] | None
    """The earliest time and the latest."""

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

    @property
    def has_sizes(self) -> bool:
        """`generate` gives every object size 1 where it has no sizes to give."""
        return all(source.has_sizes for source in self.sources) and int(self.sizes.max()) > 1

    @property
    def distinct_bytes(self) -> int:
        return sum(self.sizes.tolist())

    @property
    def log_bytes(self) -> int:
        """With those of the skipped lines."""
        return self.sent_bytes + self.skipped.bytes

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
