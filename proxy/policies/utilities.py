"""What an object is worth, for policies that evict the least worth. Ties go by recency.

Each of these works with exact eviction and with sampling.
"""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

from proxy.policies.base import Cost
from proxy.policies.counts import WINDOW_PER_OBJECT, Counts, LastingCounts, WindowCounts

# Hybrid's weights: the bytes whose transfer time is added to the latency, and the count's power.
HYBRID_BYTES = 8 * 1024
HYBRID_COUNT_POWER = 0.9
DEFAULT_WINDOW_EXPONENT = 0.5

Worth = Callable[[int, int, Cost], float]
"""Of an object with this count, size and cost."""

MISS_COSTS: dict[str, Callable[[int, Cost], float]] = {
    "one": lambda size, cost: 1.0,
    "latency": lambda size, cost: cost.latency + size / cost.bandwidth,
}


@dataclass(frozen=True)
class Utility:
    worth: Worth
    inflates: bool = True
    """GreedyDual: add the value of the last victim, so that what is not requested ages."""
    counts: Counts[Any] = field(default_factory=Counts)
    weighs_cost: bool = False
    weighs_size: bool = False
    selective: bool = False
    """Whether exact eviction turns away a newcomer that is worth less than its victims."""


def lru() -> Utility:
    return Utility(lambda count, size, cost: 0.0, inflates=False)


def lfu() -> Utility:
    return Utility(lambda count, size, cost: count, inflates=False, counts=LastingCounts())


def window_lfu(window: int | None = None) -> Utility:
    return Utility(lambda count, size, cost: count, inflates=False, counts=WindowCounts(window))


def gds(cost: str = "one") -> Utility:
    miss = MISS_COSTS[cost]
    return Utility(
        lambda count, size, cost: miss(size, cost) / size,
        weighs_cost=cost != "one",
        weighs_size=True,
    )


def gdsf(cost: str = "one") -> Utility:
    miss = MISS_COSTS[cost]
    return Utility(
        lambda count, size, cost: count * miss(size, cost) / size,
        weighs_cost=cost != "one",
        weighs_size=True,
        # The proxy must decide before a body comes, and learns its cost only afterwards.
        selective=cost == "one",
    )


def gd_f() -> Utility:
    return Utility(lambda count, size, cost: count)


def gd_sfc() -> Utility:
    return Utility(
        lambda count, size, cost: cost.latency * count / size, weighs_cost=True, weighs_size=True
    )


def hybrid() -> Utility:
    return Utility(_hybrid_worth, inflates=False, weighs_cost=True, weighs_size=True)


def gd_hyb() -> Utility:
    return Utility(_hybrid_worth, weighs_cost=True, weighs_size=True)


def gd_window(
    window: int | None = None,
    exponent: float = DEFAULT_WINDOW_EXPONENT,
    power: float = 1.0,
    remember: int = WINDOW_PER_OBJECT,
) -> Utility:
    return Utility(
        lambda count, size, cost: count**power / size**exponent,
        counts=WindowCounts(window, remember),
        weighs_size=exponent > 0,
        selective=True,
    )


def _hybrid_worth(count: int, size: int, cost: Cost) -> float:
    weight: float = count**HYBRID_COUNT_POWER
    return (cost.latency + HYBRID_BYTES / cost.bandwidth) * weight / size
