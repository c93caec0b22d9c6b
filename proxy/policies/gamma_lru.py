"""γ(S)-LRU on predefined positions (Psounis et al., sections 3.2 and 3.4).

With one block of positions and no counts, the order is exactly the paper's. With counts that
outlive eviction, an object with f requests enters where f requests would have lifted it, at
1 − (1 − γ)^f, and is turned away if all that lies below that place would not make room for it.
"""

from collections.abc import Iterator
from typing import Generic

from proxy.policies.base import TYPICAL_COST, Cost, Key, count_in
from proxy.policies.counts import WindowCounts
from proxy.policies.curves import FlatCurve
from proxy.policies.plain import PlainPolicy
from proxy.policies.positions import Positions


class GammaList(Generic[Key]):
    """The order alone. Over slots it is a `grace.order.Order`, with no use for the score."""

    goes_by_score = False

    def __init__(self, curve: FlatCurve, remember: int) -> None:
        """It counts the last `remember` requests for each object that it holds."""
        self.curve = curve
        self.largest = curve.largest
        self.counts: WindowCounts[Key] | None = None
        if remember:
            self.counts = WindowCounts(per_object=remember)
        self.positions: Positions[Key] = Positions()

    @property
    def exponent(self) -> float:
        return self.curve.exponent

    def add(self, key: Key, size: int, score: float = 0) -> None:
        height = self.curve.gamma_of_newcomer(size)
        if self.counts is not None:
            height = _height(height, self.counts.add(key))
        self.positions.insert(key, height)

    def add_lowest(self, key: Key, size: int, state: bytes) -> None:
        self.curve.gamma_of_newcomer(size)
        if self.counts is not None:
            self.counts.restore(key, count_in(state))
        self.positions.add_lowest(key)

    def lift(self, key: Key, size: int, score: float = 0) -> None:
        if self.counts is not None:
            self.counts.add(key)
        self.positions.lift(key, self.curve.gamma(size))

    def below(self, key: Key, size: int, score: float = 0) -> Iterator[Key]:
        requests = 1 if self.counts is None else self.counts[key] + 1
        return self.positions.below(_height(self.curve.gamma(size), requests))

    def remove(self, key: Key) -> None:
        self.positions.remove(key)

    def pop(self) -> Key:
        return self.positions.pop()

    def ranking(self) -> Iterator[list[Key]]:
        return self.positions.ranking()


def _height(gamma: float, requests: int) -> float:
    """The share of the list that lies below an object after so many requests."""
    height = 1 - (1 - gamma) ** requests
    # For one request it is γ, which rounding must not change.
    return height if requests > 1 and height > gamma else gamma


class GammaLru(PlainPolicy[Key]):
    def __init__(self, capacity: int, curve: FlatCurve, remember: int = 0) -> None:
        super().__init__(capacity)
        self.order: GammaList[Key] = GammaList(curve, remember)
        self.counts = self.order.counts
        if self.counts is not None:
            self.counts.objects_when_full = self.gauge()

    def accepts(self, size: int) -> bool:
        return size <= self.order.largest

    def turns_away(self, key: Key, size: int, cost: Cost = TYPICAL_COST) -> bool:
        missing = self.used + size - self.capacity
        if missing <= 0 or self.counts is None:
            return False
        for below in self.order.below(key, size):
            missing -= self._sizes[below]
            if missing <= 0:
                return False
        self.counts.add(key)
        return True

    def access(self, key: Key) -> None:
        self.order.lift(key, self._sizes[key])

    def ranking(self) -> Iterator[list[Key]]:
        return self.order.ranking()

    def _insert(self, key: Key, size: int, cost: Cost) -> None:
        self.order.add(key, size)

    def _insert_lowest(self, key: Key, size: int, state: bytes) -> None:
        self.order.add_lowest(key, size, state)

    def _delete(self, key: Key) -> None:
        self.order.positions.remove(key)

    def _pop_victim(self) -> Key:
        return self.order.positions.pop()
