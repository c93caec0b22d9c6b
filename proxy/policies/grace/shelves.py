"""Queues of slot numbers, one for each level, linked through arrays.

Every step takes constant time but for the first slot of a level. No table is ever rehashed, and the
garbage collector has nothing to visit.
"""

from array import array
from bisect import insort
from collections.abc import Iterator

from proxy.policies.base import RANKING_BATCH


class Links:
    """Any number of `Shelves` can share these, since a slot is on one of them at most."""

    def __init__(self) -> None:
        self.before, self.after, self.level = array("i"), array("i"), array("q")


class Shelves:
    def __init__(self, links: Links) -> None:
        self._before, self._after, self._level = links.before, links.after, links.level
        self.levels: list[int] = []
        """Those that are not empty, from the lowest."""
        # Each queue is a ring, so the slot before its first is its last.
        self._first: dict[int, int] = {}

    def put(self, slot: int, level: int, in_front: bool = False) -> None:
        before, after = self._before, self._after
        self._level[slot] = level
        first = self._first.get(level)
        if first is None:
            self._first[level] = before[slot] = after[slot] = slot
            insort(self.levels, level)
            return
        last = before[slot] = before[first]
        after[slot] = first
        after[last] = before[first] = slot
        if in_front:
            self._first[level] = slot

    def take(self, slot: int) -> None:
        level, following = self._level[slot], self._after[slot]
        if following == slot:
            del self._first[level]
            self.levels.remove(level)
            return
        previous = self._before[following] = self._before[slot]
        self._after[previous] = following
        if self._first[level] == slot:
            self._first[level] = following

    def first(self) -> int:
        return self._first[self.levels[0]]

    def pop(self) -> int:
        self.take(slot := self._first[self.levels[0]])
        return slot

    def up_to(self, highest: float) -> Iterator[int]:
        """From the first on. Nothing may change meanwhile."""
        for level in self.levels:
            if level > highest:
                return
            slot = first = self._first[level]
            yield slot
            while (slot := self._after[slot]) != first:
                yield slot

    def last_to_first(self) -> Iterator[list[int]]:
        """In batches, as they stood when the first was asked for."""
        before, batch = self._before[:], []
        for slot in [self._first[level] for level in reversed(self.levels)]:
            first = slot
            while True:
                batch.append(slot := before[slot])
                if len(batch) == RANKING_BATCH:
                    yield batch
                    batch = []
                if slot == first:
                    break
        yield batch

    def copy_on(self, links: Links) -> "Shelves":
        """`links` is a copy of its own."""
        copy = Shelves(links)
        copy.levels, copy._first = self.levels.copy(), self._first.copy()
        return copy
