"""What the traffic calls for, judged against LRU. Amounts are in capacities.

A near miss, which LRU would have hit, says that recency deserves more. A far hit, which LRU would
have missed, says that it deserves less. These are the signals of ARC's ghost lists.
"""

from dataclasses import dataclass

# Halvings of every count for each capacity of misses of that kind. With none of them nothing ages,
# so a scan cannot wear out what is popular.
AGEING_BY_NEAR_MISSES = 0.1
AGEING_BY_FAR_MISSES = 0.02
AGEING_IN_A_LOOP = 0.3
# How much of a lead over LRU is kept to set against later losses.
MAX_LEAD = 0.5
# At the full stretch the cache is LRU and has no far hits, so far misses must undo it.
EASING_BY_FAR_MISSES = 0.01
EASING_IN_A_LOOP = 0.25
# Traffic is a scan or a loop while near requests are under 1/4 of the other misses.
REUSE_WEIGHT = 4
LOOPING_BELOW = 0.5


@dataclass(slots=True)
class Trend:
    missed: float = 0.0
    """The clock by which a grace runs out."""
    age: float = 0.0
    """How often counts have been halved."""
    regret: float = 0.0
    """Near misses less far hits. While it is above 0, every grace is that much longer."""
    reuse: float = 0.0
    """Near requests raise it and other misses lower it, between 0 and 1."""

    def near_miss(self, weight: float) -> None:
        self.age += AGEING_BY_NEAR_MISSES * weight
        self.regret = min(self.regret + weight, 1.0)

    def far_hit(self, weight: float) -> None:
        self.regret = max(self.regret - weight, -MAX_LEAD)

    def far_miss(self, weight: float) -> None:
        """Of a key that has been requested before."""
        is_loop = self.reuse < LOOPING_BELOW
        self.age += weight * (AGEING_IN_A_LOOP if is_loop else AGEING_BY_FAR_MISSES)
        if self.regret > 0:
            self.regret -= weight * (EASING_BY_FAR_MISSES if self.reuse else EASING_IN_A_LOOP)
