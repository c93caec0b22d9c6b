"""An order on its way to being another.

Each request moves a few slots to the successor, the most valued first. Until the last has gone,
victims come from the predecessor, which is left with those that it valued least.
"""

from collections.abc import Callable, Iterator
from itertools import chain
from typing import Any

from proxy.policies.base import COUNT_BYTES
from proxy.policies.grace.history import History
from proxy.policies.grace.order import Order

SLOTS_PER_REQUEST = 8


class Handover:
    def __init__(
        self, history: History[Any], old: Order, new: Order, listed: int, done: Callable[[], None]
    ) -> None:
        """`old` lists so many slots. `new` is empty, and accepts the same sizes."""
        self.new, self._old, self._history, self._done = new, old, history, done
        self.goes_by_score, self.largest = new.goes_by_score, new.largest
        self.counts = new.counts
        # A reprieved slot is marked too, but comes back only by `add`, which clears the mark.
        self._waiting, self._left = history.records.held[:], listed
        self._batches = old.ranking()
        self._next_to_move: list[int] = []

    @property
    def exponent(self) -> float:
        return self.new.exponent

    def add(self, slot: int, size: int, score: float) -> None:
        self._unmark(slot)
        self.new.add(slot, size, score)
        self._step()

    def add_lowest(self, slot: int, size: int, state: bytes) -> None:
        self._unmark(slot)
        self.new.add_lowest(slot, size, state)

    def lift(self, slot: int, size: int, score: float) -> None:
        if self._unmark(slot):
            self._leave(slot)
            self._bring_count(slot)
            self.new.add(slot, size, score)
        else:
            self.new.lift(slot, size, score)
        self._step()

    def below(self, slot: int, size: int, score: float) -> Iterator[int]:
        return (self._old if self._left else self.new).below(slot, size, score)

    def remove(self, slot: int) -> None:
        (self._leave if self._unmark(slot) else self.new.remove)(slot)

    def pop(self) -> int:
        if not self._left:
            return self.new.pop()
        self._unmark(slot := self._old.pop())
        self._left -= 1
        return slot

    def ranking(self) -> Iterator[list[int]]:
        return chain(self.new.ranking(), self._old.ranking())

    def _unmark(self, slot: int) -> bool:
        if was_marked := slot < len(self._waiting) and self._waiting[slot]:
            self._waiting[slot] = False
        return bool(was_marked)

    def _leave(self, slot: int) -> None:
        self._old.remove(slot)
        self._left -= 1

    def _bring_count(self, slot: int) -> None:
        if self.counts is not None:
            self.counts.restore(slot, round(self._history.count(slot)) - 1)

    def _step(self) -> None:
        if not self._next_to_move:
            self._next_to_move = next(self._batches, [])[::-1]
        for _ in range(min(SLOTS_PER_REQUEST, len(self._next_to_move))):
            if self._unmark(slot := self._next_to_move.pop()):
                self._leave(slot)
                count = round(self._history.count(slot)).to_bytes(COUNT_BYTES)
                self.new.add_lowest(slot, self._history.records.size[slot], count)
        if not self._left:
            self._done()
