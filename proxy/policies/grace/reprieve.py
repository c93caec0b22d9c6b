"""Chooses victims, and sets aside those whose grace has not ended.

One that is set aside goes as soon as its grace ends, unless it is requested again. So newcomers
take only the room that they use.
"""

from collections.abc import Iterator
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
    def __init__(self, records: Records[Any], order: Order) -> None:
        self._ends, self._flags, self._order = records.grace_ends, records.flags, order
        self._shelves = Shelves(records.links)
        self._count = 0
        self._allowed = MAX_AT_ONCE

    def allow_more(self) -> None:
        if self._allowed <= MAX_AT_ONCE - PER_ADMISSION:
            self._allowed += PER_ADMISSION

    def take(self, slot: int) -> None:
        self._shelves.take(slot)
        self._flags[slot] &= ~REPRIEVED
        self._count -= 1

    def pop_victim(self, now: float, held: int) -> int:
        """If all that are held have a grace, it is the one whose grace ends first."""
        ends = self._ends
        while True:
            if self._count:
                slot = self._shelves.first()
                if ends[slot] < now or self._count == held:
                    self.take(slot)
                    return slot
            slot = self._order.pop()
            if ends[slot] < now or not self._allowed:
                return slot
            self._shelves.put(slot, int(ends[slot] * _LEVELS_PER_CAPACITY))
            self._flags[slot] |= REPRIEVED
            self._count += 1
            self._allowed -= 1

    def overdue(self, now: float) -> Iterator[int]:
        return takewhile(lambda slot: self._ends[slot] < now, self._shelves.up_to(inf))

    def ranking(self) -> Iterator[list[int]]:
        return self._shelves.last_to_first()
