"""What is known of each key that is held, and of the last that left: the ghosts.

A key has a slot, which is its index in each array.
"""

from array import array
from copy import copy
from itertools import compress
from typing import Any, Generic

from proxy.policies.base import Key
from proxy.policies.counts import MAX_WINDOW
from proxy.policies.grace.shelves import Links, Shelves

# A loop is known for one if it is up to this many times the size of the cache.
GHOSTS_PER_OBJECT = 24
MIN_GHOSTS = 16_384
# Counts in a window go by slot, so a slot must not be used again while it is in one.
MAX_GHOSTS = MAX_WINDOW
# One table of a million keys would stall the process whenever it grew.
TABLE_MASK = 63

FULL, SHORT, NONE = range(3)
GRACE = 3
"""The bits of the flags that say which of those its last request earned."""
REPEATED, REMOVED, REPRIEVED = 4, 8, 16
"""Flags: its last request was near; it left, but not by eviction; it is in the `Reprieve`."""
NO_SLOT, NO_EPOCH, NEVER = -1, -1, -1e9
_SLOTS_AT_ONCE = 64


class Records(Generic[Key]):
    def __init__(self) -> None:
        self.tables: list[dict[object, int]] = [{} for _ in range(TABLE_MASK + 1)]
        self.keys: list[Any] = []
        self.links = Links()
        self.score, self.asked_at = array("d"), array("d")
        self.size, self.epoch = array("q"), array("q")
        self.flags, self.held = bytearray(), bytearray()
        self._ghosts = Shelves(self.links)
        self._ghost_count = 0
        self._free = array("i")

    def find(self, key: Key) -> int:
        return self.tables[hash(key) & TABLE_MASK].get(key, NO_SLOT)

    def add(self, key: Key) -> int:
        """Its score, time, epoch and flags are for the caller to set."""
        if not self._free:
            self._grow()
        slot = self.tables[hash(key) & TABLE_MASK][key] = self._free.pop()
        self.keys[slot] = key
        return slot

    def revive(self, slot: int) -> None:
        self._ghosts.take(slot)
        self._ghost_count -= 1

    def retire(self, slot: int) -> None:
        """It must be on no shelf."""
        self.held[slot] = False
        self._ghosts.put(slot, 0)
        self._ghost_count += 1

    def trim(self, wanted: int, sample: float) -> None:
        """Towards so many ghosts, in a cache that sees that share of all keys. Two at most."""
        may_drop, count = 2, self._ghost_count
        while may_drop and count > MIN_GHOSTS * sample:
            if count <= wanted and count <= MAX_GHOSTS * sample:
                return
            slot = self._ghosts.pop()
            key, self.keys[slot] = self.keys[slot], None
            del self.tables[hash(key) & TABLE_MASK][key]
            self._free.append(slot)
            self._ghost_count = count = count - 1
            may_drop -= 1

    def as_ghosts(self) -> "Records[Key]":
        """A copy in which nothing is held."""
        twin = copy(self)
        vars(twin).update({name: copy(each) for name, each in vars(self).items()})
        vars(twin.links).update({name: each[:] for name, each in vars(self.links).items()})
        twin.tables = [table.copy() for table in self.tables]
        twin._ghosts = self._ghosts.copy_on(twin.links)
        for slot in compress(range(len(self.held)), self.held):
            twin.flags[slot] &= ~REPRIEVED
            twin.retire(slot)
        return twin

    def _grow(self) -> None:
        self._free.extend(reversed(range(len(self.keys), len(self.keys) + _SLOTS_AT_ONCE)))
        self.keys += [None] * _SLOTS_AT_ONCE
        links, zeros = self.links, [0] * _SLOTS_AT_ONCE
        columns: list[Any] = [self.score, self.asked_at, self.size, self.epoch, self.flags]
        for column in (*columns, self.held, links.before, links.after, links.level):
            column.extend(zeros)
