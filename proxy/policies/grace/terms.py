"""Which request earns what grace, and what it weighs. Shares and clocks count in capacities.

A key that returns from beyond LRU's reach has had its chance, and gets a short grace or none. That
keeps a loop from pushing out the part of it that is held. But one that was repeated soon on its
last visit, as the files of a build are, is likely to be so again.
"""

from collections.abc import Callable
from typing import Any

from proxy.policies.grace.history import FAR, NEAR, History
from proxy.policies.grace.order import Order
from proxy.policies.grace.records import FULL, GRACE, NEVER, NONE, REPEATED, SHORT

# A quarter of the cache, with room for its metadata.
DEFAULT_GRACE = 0.28
SHORT_GRACE = 0.05
SMALL = 0.015
# No one object counts for more in the trend, or a few large ones would swing everything.
MAX_WEIGHT = 0.02


class Terms:
    order: Order

    def __init__(self, history: History[Any], grace: float, objects: Callable[[], float]) -> None:
        self._flags, self._asked_at = history.records.flags, history.records.asked_at
        self._trend = history.trend
        self._objects = objects
        self._grace, self._lengths = grace, (grace, min(SHORT_GRACE, grace), NEVER)
        self.small = min(SMALL, grace)
        """Whatever is no larger gets some grace."""

    def grace_for(self, slot: int, distance: int, share: float) -> int:
        """FULL, SHORT or NONE, for a key that is not held. NONE must outrank its victims."""
        if distance == FAR and not self._flags[slot] & REPEATED:
            return SHORT if share <= self.small + self._stretch() else NONE
        if share <= self._grace or self.fits(share):
            return FULL
        # LRU would have hit. That is no reason where size counts against an object.
        return FULL if distance == NEAR and not self.order.exponent else NONE

    def end_of_grace(self, slot: int) -> float:
        return self._asked_at[slot] + self._lengths[self._flags[slot] & GRACE]

    def fits(self, share: float) -> bool:
        return share <= self._grace + self._stretch()

    def now(self, arriving: float) -> float:
        """What is arriving counts as missed, unless that would end every grace at once."""
        trend = self._trend
        stretch = self._stretch() if trend.regret > 0.0 else 0.0
        return trend.missed - stretch + (arriving if arriving <= self._grace + stretch else 0.0)

    def weight(self, share: float) -> float:
        """From its share of the bytes to its share of the objects, as the exponent goes to 1."""
        if exponent := self.order.exponent:
            exponent = min(exponent, 1)
            share = share ** (1 - exponent) / max(self._objects(), 1) ** exponent
        return share if share < MAX_WEIGHT else MAX_WEIGHT

    def _stretch(self) -> float:
        regret = self._trend.regret
        return regret if regret > 0 and self.order.goes_by_score else 0.0
