"""What there is to tune in a policy: where it starts, and which settings lie next to each.

A setting is a policy with all its parameters given, so it can be typed after `--policy`.
"""

import random
from collections.abc import Mapping, Sequence
from enum import StrEnum
from typing import Any

from proxy.policies.base import Policy
from proxy.policies.curves import DEFAULT_GAMMA, PowerCurve
from proxy.policies.gamma_lru import GammaList, GammaLru
from proxy.policies.gd_star import INITIAL_BETA, MIN_FITTED_BETA, FittedWorth
from proxy.policies.grace.changing import Changing
from proxy.policies.grace.terms import DEFAULT_GRACE
from proxy.policies.spec import DEFAULT_SEED, PolicySpec
from proxy.policies.valued import ValuedPolicy


class Objective(StrEnum):
    HITS = "hits"
    BYTES = "bytes"


# The best γ is a narrow peak, so the rungs are a factor of √2 apart.
GAMMAS = (*(float(f"{DEFAULT_GAMMA * 2 ** (rung / 2):.2g}") for rung in range(-13, 7)), 1.0)
_RUNGS = {
    "gamma": GAMMAS,
    "exponent": tuple(quarters / 4 for quarters in range(9)),
    "beta": tuple(tenths / 10 for tenths in range(round(10 * MIN_FITTED_BETA), 11)),
}
# The far neighbours of γ follow a change in the traffic sooner.
_STEPS = {"gamma": (-3, -1, 1, 3), "exponent": (-1, 1)}
# A hit on a small object counts as much as one on a large, but saves fewer bytes.
_EXPONENT = {Objective.HITS: 0.75, Objective.BYTES: 0.0}
# A long grace lets one large object push out many small ones.
_GRACE = {Objective.HITS: 0.1, Objective.BYTES: DEFAULT_GRACE}
_GAMMA_LRU_REMEMBERS = 8


class Search:
    def __init__(self, spec: PolicySpec, objective: Objective, seed: int = DEFAULT_SEED) -> None:
        self.spec = spec
        self.objective = objective
        self._seed = seed
        self._free: Sequence[str] = ()
        self.starts = [spec]
        """A setting of each family. The first is the one to begin with."""
        given = spec.arguments
        if spec.name == "auto":
            aged = {"exponent": _EXPONENT[objective], "grace": _GRACE[objective]}
            self._free = ("gamma", "exponent")
            self.starts = [
                PolicySpec("aged-lfu", aged),
                *Search(PolicySpec("gamma-lru", {}), objective).starts,
            ]
        elif spec.name == "gamma-lru" and "gamma" not in given:
            start: dict[str, float] = {"gamma": DEFAULT_GAMMA}
            if given.get("curve", "tuned") == "tuned":
                start |= {"exponent": _EXPONENT[objective], "remember": _GAMMA_LRU_REMEMBERS}
                if given.get("remember") != 0:
                    start["grace"] = _GRACE[objective]
            self._free = [name for name in start if name in _RUNGS and name not in given]
            self.starts = [PolicySpec(spec.name, {**start, **given})]
        elif spec.rule == "gd-star" and "beta" not in given:
            self._free = ("beta",)
            self.starts = [spec.but(beta=INITIAL_BETA)]

    @property
    def is_open(self) -> bool:
        """False if the user has fixed everything."""
        return bool(self._free)

    def families(self, setting: PolicySpec) -> dict[str, PolicySpec]:
        """Where each stands when tuning begins from this setting."""
        return {start.name: start for start in (*self.starts, setting)}

    def includes(self, setting: PolicySpec) -> bool:
        return any(setting == self.nearest(start, **setting.arguments) for start in self.starts)

    def nearest(self, setting: PolicySpec, **wanted: Any) -> PolicySpec:
        """The setting, with those of its parameters that are free on the rungs nearest to these."""
        return setting.but(
            **{
                name: min(_RUNGS[name], key=lambda rung: abs(rung - wanted[name]))
                for name in self._free
                if name in setting.arguments and name in wanted
            }
        )

    def neighbours(self, setting: PolicySpec, sizes_differ: bool) -> list[PolicySpec]:
        found = []
        for name in self._free:
            if name in setting.arguments and (sizes_differ or name != "exponent"):
                rungs = _RUNGS[name]
                here = rungs.index(setting.arguments[name])
                places = (min(max(here + step, 0), len(rungs) - 1) for step in _STEPS.get(name, ()))
                found += [setting.but(**{name: rungs[place]}) for place in places if place != here]
        return found

    def build(self, setting: PolicySpec, capacity: int) -> Policy[Any]:
        # GreedyDual* takes a new β only if it was made without one.
        recipe = self.spec if "beta" in self._free else setting
        policy = recipe.build(capacity, random.Random(self._seed).random)
        adjust(policy, setting)
        return policy


class SteeredPolicy:
    """The policy that governs a cache, which moves from setting to setting and keeps its keys."""

    def __init__(self, search: Search, setting: PolicySpec, capacity: int) -> None:
        self.setting = setting
        self.capacity = capacity
        self.policy = search.build(setting, capacity)

    def move_to(self, setting: PolicySpec) -> None:
        if setting == self.setting:
            return
        self.setting = setting
        if not adjust(self.policy, setting) and isinstance(self.policy, Changing):
            self.policy.hand_to(setting.make_order)


def gamma_among(families: Mapping[str, PolicySpec]) -> float | None:
    return families["gamma-lru"].arguments.get("gamma") if "gamma-lru" in families else None


def adjust(policy: Policy[Any], setting: PolicySpec) -> bool:
    """Change the parameters in place. False if the setting takes a new order."""
    arguments = setting.arguments
    order: object = policy.order if isinstance(policy, GammaLru) else None
    if isinstance(policy, Changing):
        order = policy.newest
    if isinstance(order, GammaList) and setting.name == "gamma-lru":
        order.curve.base = arguments["gamma"]
        if isinstance(order.curve, PowerCurve):
            order.curve.exponent = arguments.get("exponent", order.curve.exponent)
        return True
    if isinstance(policy, ValuedPolicy) and isinstance(policy.utility.worth, FittedWorth):
        policy.utility.worth.beta = arguments["beta"]
        return True
    return False
