"""Chooses victims, and sets aside those whose grace has not ended.

One that is set aside goes as soon as its grace ends, unless it is requested again. So newcomers
take only the room that they use.
"""

from collections.abc import Callable, Iterator
from itertools import takewhile
from math import inf
from typing import Any

from proxy.policies.grace.order import Order
from proxy.policies.grace.records import REPRIEVED, Records
from proxy.policies.grace.shelves import Shelves

# This bounds the work of one call. Past it, a key goes despite its grace.
MAX_AT_ONCE = 2048
PER_ADMISSION = 256
_LEVELS_PER_CAPACITY = 256


class Reprieve:
    def __init__(self, records: Records[Any], end_of_grace: Callable[[int], float]) -> None:
        self._end_of, self._flags = end_of_grace, records.flags
        self._shelves = Shelves(records.links)
        self.count = 0
        self._allowed = MAX_AT_ONCE

    def allow_more(self) -> None:
        if self._allowed <= MAX_AT_ONCE - PER_ADMISSION:
            self._allowed += PER_ADMISSION

    def take(self, slot: int) -> None:
        self._shelves.take(slot)
        self._flags[slot] &= ~REPRIEVED
        self.count -= 1

    def pop_victim(self, order: Order, now: float, held: int) -> int:
        """If all that are held have a grace, it is the one whose grace ends first."""
        while True:
            if self.count:
                slot = self._shelves.first()
                if self._end_of(slot) < now or self.count == held:
                    self.take(slot)
                    return slot
            slot = order.pop()
            if (end := self._end_of(slot)) < now or not self._allowed:
                return slot
            self._shelves.put(slot, int(end * _LEVELS_PER_CAPACITY))
            self._flags[slot] |= REPRIEVED
            self.count += 1
            self._allowed -= 1

    def overdue(self, now: float) -> Iterator[int]:
        return takewhile(lambda slot: self._end_of(slot) < now, self._shelves.up_to(inf))

    def ranking(self) -> Iterator[list[int]]:
        return self._shelves.last_to_first()
