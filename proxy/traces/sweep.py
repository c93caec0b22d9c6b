"""The results of replays at several sizes, and how far the sizes should go."""

from collections.abc import Iterator, Sequence
from itertools import chain, count
from typing import NamedTuple

from proxy.policies.spec import PolicySpec
from proxy.traces.simulator import Ratios, Simulator

# The curve is flat once it has this share of an infinite cache's result.
FLAT = 0.98


class Result(NamedTuple):
    policy: str
    size: str
    capacity: int
    ratios: Ratios
    runs_live: bool
    tuned_to: PolicySpec | None

    def score(self, objective: str) -> float:
        return self.ratios.score(objective)


class Sweep:
    def __init__(
        self, simulator: Simulator, policies: Sequence[tuple[str, PolicySpec]], objective: str
    ) -> None:
        self.infinite = simulator.infinite()
        self._simulator, self._policies, self._objective = simulator, policies, objective
        self._curves: list[list[Result]] = [[] for _ in policies]

    @property
    def results(self) -> list[Result]:
        return list(chain.from_iterable(self._curves))

    def add(self, size: str, capacity: int) -> None:
        for curve, (name, spec) in zip(self._curves, self._policies, strict=True):
            ratios, live = self._simulator.run(spec, capacity), not spec.needs_foresight
            curve.append(Result(name, size, capacity, ratios, live, self._simulator.tuned_to))

    def further_sizes(self, room_for_all: float) -> Iterator[str]:
        """Above 50%, until the curve is flat or all fits. An overhead takes that above 1."""
        for percentage in chain([75], (100 << doublings for doublings in count())):
            if self._is_flat():
                return
            yield f"{percentage}%"
            if percentage >= 100 * room_for_all:
                return

    def _is_flat(self) -> bool:
        """A policy that knows the future flattens sooner, so it counts only if none other runs."""
        judged = [result for result in self.results if result.runs_live] or self.results
        best = max(result.score(self._objective) for result in judged)
        return best >= FLAT * self.infinite.score(self._objective)
