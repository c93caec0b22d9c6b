"""GreedyDual* (Jin and Bestavros): H = L + (count · cost / size)^(1/β).

β is the correlation exponent, which the tuner refits. A small β stretches the differences in
worth, so that ageing matters less and popularity more.
"""

from functools import partial
from math import exp, log

from proxy.policies.base import Cost
from proxy.policies.counts import LastingCounts
from proxy.policies.utilities import MISS_COSTS, Utility

# With this it is GDSF on lasting counts.
INITIAL_BETA = 1.0
# Below this, the powers soon span more than a float can add up.
MIN_FITTED_BETA = 0.3
_WORTHS_IN_THE_MEAN = 4096


class FittedWorth:
    """Its β may be changed at any time."""

    def __init__(self, cost: str) -> None:
        self.beta = INITIAL_BETA
        self._miss = MISS_COSTS[cost]
        self._seen = 0
        self._mean_log = 0.0

    def __call__(self, count: int, size: int, cost: Cost) -> float:
        ratio = self._miss(size, cost) / size
        # Taken relative to a typical object, or each new β would shift the scale of every value.
        self._seen = min(self._seen + 1, _WORTHS_IN_THE_MEAN)
        self._mean_log += (log(ratio) - self._mean_log) / self._seen
        return float((count * ratio / exp(self._mean_log)) ** (1 / self.beta))


def gd_star(beta: float | None = None, cost: str = "one") -> Utility:
    utility = partial(Utility, counts=LastingCounts(), weighs_cost=cost != "one", weighs_size=True)
    if beta is None:
        return utility(FittedWorth(cost))
    miss, power = MISS_COSTS[cost], 1 / beta
    return utility(lambda count, size, cost: (count * (miss(size, cost) / size)) ** power)
