"""The order in which a graced policy gives up its slots, and the one that goes by aged counts."""

from collections.abc import Callable, Iterator
from math import floor, inf, log2
from typing import Any, Protocol

from proxy.policies.counts import WindowCounts
from proxy.policies.grace.history import LEVELS_PER_DOUBLING, History
from proxy.policies.grace.shelves import Shelves
from proxy.policies.grace.trend import LOOPING_BELOW


class Order(Protocol):
    """`add` and `lift` each stand for one request. Scores are those of `History`."""

    goes_by_score: bool
    """If not, it hears of every request, and has its own way to lean towards recency."""
    largest: float
    counts: WindowCounts[int] | None

    @property
    def exponent(self) -> float:
        """How much size counts against an object."""

    def add(self, slot: int, size: int, score: float, /) -> None: ...

    def add_lowest(self, slot: int, size: int, state: bytes, /) -> None: ...

    def lift(self, slot: int, size: int, score: float, /) -> None: ...

    def below(self, slot: int, size: int, score: float, /) -> Iterator[int]:
        """Those that a newcomer would outrank, from the lowest."""

    def remove(self, slot: int, /) -> None: ...

    def pop(self) -> int: ...

    def ranking(self) -> Iterator[list[int]]:
        """As in `Policy`, but it may list slots that have left."""


MakeOrder = Callable[[History[Any]], Order]


class AgedCounts:
    """By aged count / size^exponent, rounded down to a level."""

    goes_by_score = True
    largest = inf

    def __init__(self, history: History[Any], exponent: float) -> None:
        self.exponent = exponent
        self.counts: WindowCounts[int] | None = None
        self._scores, self._levels = history.records.score, history.records.links.level
        self._trend = history.trend
        self._shelves = Shelves(history.records.links)

    def add(self, slot: int, size: int, score: float) -> None:
        # Among equals the oldest goes first. But in a scan the newest does, so that some part of
        # it is still here if it turns out to be a loop.
        self._shelves.put(slot, self._level(size, score), self._trend.reuse < LOOPING_BELOW)

    def add_lowest(self, slot: int, size: int, state: bytes) -> None:
        self._shelves.put(slot, self._level(size, self._scores[slot]), in_front=True)

    def lift(self, slot: int, size: int, score: float) -> None:
        if (level := self._level(size, score)) != self._levels[slot]:
            self._shelves.take(slot)
            self._shelves.put(slot, level, self._trend.reuse < LOOPING_BELOW)

    def below(self, slot: int, size: int, score: float) -> Iterator[int]:
        return self._shelves.up_to(self._level(size, score))

    def remove(self, slot: int) -> None:
        self._shelves.take(slot)

    def pop(self) -> int:
        return self._shelves.pop()

    def ranking(self) -> Iterator[list[int]]:
        return self._shelves.last_to_first()

    def _level(self, size: int, score: float) -> int:
        if self.exponent:
            score -= self.exponent * log2(size + 1)
        return floor(LEVELS_PER_DOUBLING * score)
