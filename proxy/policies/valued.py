"""Policies that give each key a value by a utility, and evict a low one."""

import struct
import weakref
from abc import abstractmethod
from collections.abc import Iterator
from itertools import islice

from sortedcontainers import SortedList

from proxy.policies.base import RANKING_BATCH, TYPICAL_COST, Cost, Key, count_in
from proxy.policies.plain import PlainPolicy
from proxy.policies.utilities import Utility

Rank = tuple[float, int, Key]
"""The value, then the time of the last request. That is unique, so keys are never compared."""

# The value above the inflation, the count, and the cost.
_STATE = struct.Struct(">dQdd")


class ValuedPolicy(PlainPolicy[Key]):
    def __init__(self, capacity: int, utility: Utility) -> None:
        super().__init__(capacity)
        self.weighs_cost = utility.weighs_cost
        self.utility = utility
        self.counts = self._counts = utility.counts
        self._ranks: dict[Key, Rank[Key]] = {}
        self._costs: dict[Key, Cost] = {}
        self._inflation = 0.0
        self._newest = self._oldest = 0
        self._counts.objects_when_full = self.gauge()
        if not utility.inflates:
            policy = weakref.proxy(self)  # As in `gauge`.
            self._counts.on_lowered = lambda key: policy._count_lowered(key)

    def access(self, key: Key) -> None:
        self._counts.add(key)
        self._newest += 1
        self._set_rank((self._inflation + self._worth(key), self._newest, key))

    def state_of(self, key: Key) -> bytes:
        return self._pack_state(key, self._ranks[key][0])

    @abstractmethod
    def _set_rank(self, rank: Rank[Key]) -> None:
        """Of a key that is held or new."""

    @abstractmethod
    def _choose_victim(self) -> Rank[Key]: ...

    def _pack_state(self, key: Key, value: float) -> bytes:
        cost = self._costs.get(key, TYPICAL_COST)
        return _STATE.pack(value - self._inflation, self._counts[key], *cost)

    def _worth(self, key: Key) -> float:
        cost = self._costs.get(key, TYPICAL_COST)
        return self.utility.worth(self._counts[key], self._sizes[key] or 1, cost)

    def _insert(self, key: Key, size: int, cost: Cost) -> None:
        if self.weighs_cost:
            self._costs[key] = cost
        self.access(key)

    def _insert_lowest(self, key: Key, size: int, state: bytes) -> None:
        """Without a value in the state, the order only breaks ties."""
        unvalued = None, max(count_in(state), 1), *TYPICAL_COST
        value, count, *cost = _STATE.unpack(state) if len(state) == _STATE.size else unvalued
        if self.weighs_cost:
            self._costs[key] = Cost(*cost)
        self._counts.restore(key, count)
        if value is None or not self.utility.inflates:
            value = self._worth(key)
        self._oldest -= 1
        self._set_rank((self._inflation + value, self._oldest, key))

    def _delete(self, key: Key) -> None:
        del self._ranks[key]
        self._costs.pop(key, None)
        self._counts.note_gone(key)

    def _pop_victim(self) -> Key:
        value, _, key = self._choose_victim()
        if self.utility.inflates:
            self._inflation = value
        self._delete(key)
        return key

    def _count_lowered(self, key: Key) -> None:
        if (rank := self._ranks.get(key)) is not None:
            self._set_rank((self._worth(key), rank[1], key))


class LeastValued(ValuedPolicy[Key]):
    """Evicts the very lowest, at O(log n) a request."""

    def __init__(self, capacity: int, utility: Utility) -> None:
        super().__init__(capacity, utility)
        self._order: SortedList[Rank[Key]] = SortedList()

    def turns_away(self, key: Key, size: int, cost: Cost = TYPICAL_COST) -> bool:
        missing = self.used + size - self.capacity
        if missing <= 0 or not self.utility.selective:
            return False
        own = self._inflation + self.utility.worth(self._counts[key] + 1, size or 1, cost)
        for value, _, other in self._order:
            if value > own:
                break
            missing -= self._sizes[other]
            if missing <= 0:
                return False
        self._counts.add(key)
        self._counts.note_gone(key)
        return True

    def ranking(self) -> Iterator[list[Key]]:
        below = None
        while True:
            lower = self._order.irange(maximum=below, inclusive=(True, False), reverse=True)
            if not (ranks := list(islice(lower, RANKING_BATCH))):
                return
            below = ranks[-1]
            yield [key for _, _, key in ranks]

    def _set_rank(self, rank: Rank[Key]) -> None:
        if (old := self._ranks.get(rank[2])) is not None:
            self._order.remove(old)
        self._ranks[rank[2]] = rank
        self._order.add(rank)

    def _choose_victim(self) -> Rank[Key]:
        return self._order[0]

    def _delete(self, key: Key) -> None:
        self._order.remove(self._ranks[key])
        super()._delete(key)
