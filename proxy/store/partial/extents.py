"""A set of byte offsets, as ranges that neither overlap nor touch."""

from bisect import bisect_left, bisect_right
from collections.abc import Iterator


class Extents:
    def __init__(self) -> None:
        self.size = 0
        self._edges: list[int] = []
        """The start and stop of each, in order."""

    def __len__(self) -> int:
        return len(self._edges) // 2

    def __iter__(self) -> Iterator[range]:
        return map(range, self._edges[::2], self._edges[1::2])

    def add(self, offsets: range) -> None:
        if offsets:
            self.size += sum(map(len, self.gaps(offsets)))
            first, last = self._edges_within(offsets)
            new = [offsets.start] * (first % 2 == 0) + [offsets.stop] * (last % 2 == 0)
            self._edges[first:last] = new

    def adjoins(self, offsets: range) -> bool:
        """Whether adding these would make no new extent."""
        first, last = self._edges_within(offsets)
        return first != last or first % 2 == 1

    def end_from(self, position: int) -> int:
        """The first offset from here on that is not held."""
        place = bisect_right(self._edges, position)
        return self._edges[place] if place % 2 else position

    def gaps(self, offsets: range) -> list[range]:
        if (start := self.end_from(offsets.start)) >= offsets.stop:
            return []
        edges = self._edges
        inner = edges[bisect_right(edges, start) : bisect_left(edges, offsets.stop)]
        return list(map(range, [start, *inner[1::2]], [*inner[::2], offsets.stop]))

    def within(self, offsets: range) -> Iterator[range]:
        """Those of these offsets that are held."""
        start = offsets.start
        for gap in [*self.gaps(offsets), range(offsets.stop, offsets.stop)]:
            if start < gap.start:
                yield range(start, gap.start)
            start = gap.stop

    def _edges_within(self, offsets: range) -> tuple[int, int]:
        return bisect_left(self._edges, offsets.start), bisect_right(self._edges, offsets.stop)
