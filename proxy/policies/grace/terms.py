"""Which request earns what grace, and what it weighs. Shares and clocks count in capacities.

A key that returns from beyond LRU's reach has had its chance, and gets a short grace or none. That
keeps a loop from pushing out the part of it that is held. But one that was repeated soon on its
last visit, as the files of a build are, is likely to be so again.
"""

from collections.abc import Callable
from typing import Any

from proxy.policies.grace.history import FAR, NEAR, History
from proxy.policies.grace.order import Order
from proxy.policies.grace.records import REPEATED

# A quarter of the cache, with room for its metadata.
DEFAULT_GRACE = 0.28
SHORT_GRACE = 0.05
SMALL = 0.015
# No one object counts for more in the trend, or a few large ones would swing everything.
MAX_WEIGHT = 0.02


class Terms:
    def __init__(
        self, history: History[Any], order: Order, grace: float, objects: Callable[[], float]
    ) -> None:
        self._flags, self._trend = history.records.flags, history.trend
        self._order, self._objects = order, objects
        self._grace, self._short = grace, min(SHORT_GRACE, grace)
        self.small = min(SMALL, grace)
        """Whatever is no larger gets some grace."""

    def grace_for(self, slot: int, distance: int, share: float) -> float:
        """Of a key that is not held. With none, it must outrank what it would evict."""
        if distance == FAR and not self._flags[slot] & REPEATED:
            return self._short if share <= self.small + self._stretch() else 0
        if share <= self._grace or self.fits(share):
            return self._grace
        # LRU would have hit. That is no reason where size counts against an object.
        return self._grace if distance == NEAR and not self._order.exponent else 0

    def fits(self, share: float) -> bool:
        return share <= self._grace + self._stretch()

    def now(self, arriving: float) -> float:
        """What is arriving counts as missed, unless that would end every grace at once."""
        stretch = self._stretch()
        return self._trend.missed - stretch + (arriving if arriving <= self._grace + stretch else 0)

    def weight(self, share: float) -> float:
        """From its share of the bytes to its share of the objects, as the exponent goes to 1."""
        if exponent := self._order.exponent:
            exponent = min(exponent, 1)
            share = share ** (1 - exponent) / max(self._objects(), 1) ** exponent
        return share if share < MAX_WEIGHT else MAX_WEIGHT

    def _stretch(self) -> float:
        regret = self._trend.regret
        return regret if regret > 0 and self._order.stretches_grace else 0.0
