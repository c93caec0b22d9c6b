"""Policies by name: `NAME` or `NAME:key=value[:key=value...]`."""

from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from math import nan
from typing import Any, Protocol

from proxy.common.values import nearest, parse_duration
from proxy.model.sampling import samples_to_carry
from proxy.policies import utilities
from proxy.policies.base import Policy
from proxy.policies.belady import Belady
from proxy.policies.curves import FlatCurve, PaperCurve, PowerCurve
from proxy.policies.gamma_lru import GammaList, GammaLru
from proxy.policies.gd_active import GdActive1, GdActive2
from proxy.policies.gd_star import gd_star
from proxy.policies.grace.changing import Changing
from proxy.policies.grace.history import History
from proxy.policies.grace.order import AgedCounts, Order
from proxy.policies.grace.terms import DEFAULT_GRACE
from proxy.policies.lru import Lru
from proxy.policies.s3_fifo import S3Fifo
from proxy.policies.sampled import Sampled
from proxy.policies.sieve import Sieve
from proxy.policies.utilities import MISS_COSTS, Utility
from proxy.policies.valued import LeastValued

Random = Callable[[], float]
"""Uniform from 0 up to 1."""
DEFAULT_SEED = 1
"""The proxy and the simulator both use it, so that they draw the same samples."""


class Foresight(Protocol):
    """What only a whole trace can tell."""

    def next_requests(self) -> Iterator[int]: ...

    def model(self) -> tuple[Sequence[float], float, Sequence[float]]:
        """The αᵢ, β, and each key's popularity."""


Parameter = Callable[[str, str], Any]
"""Takes its name and what was typed. Raises ValueError."""


def _one_of(what: str, typed: str, valid: Iterable[str]) -> str:
    choices = list(valid)
    if typed in choices:
        return typed
    if not choices:
        raise ValueError(f"unknown {what} {typed!r}: this policy takes none")
    raise ValueError(
        f"unknown {what} {typed!r}; did you mean {nearest(typed, choices)!r}? "
        f"Choose from: {', '.join(choices)}"
    )


def _choice(valid: Iterable[str]) -> Parameter:
    return lambda name, typed: _one_of(name, typed, valid)


def _number(
    convert: Callable[[str], float], description: str, is_valid: Callable[[float], bool]
) -> Parameter:
    def parse(name: str, typed: str) -> float:
        try:
            number = convert(typed)
        except ValueError:
            number = nan
        if not is_valid(number):
            raise ValueError(f"{name} must be {description}, not {typed!r}")
        return number

    return parse


def _whole(lowest: int, highest: int) -> Parameter:
    return _number(
        int, f"a whole number from {lowest} to {highest}", lambda n: lowest <= n <= highest
    )


def _real(lowest: float, highest: float) -> Parameter:
    return _number(float, f"a number from {lowest} to {highest}", lambda x: lowest <= x <= highest)


_CURVES: dict[str, Callable[..., FlatCurve]] = {
    "tuned": PowerCurve,
    "paper": PaperCurve,
    "flat": FlatCurve,
}
_COST = {"cost": _choice(MISS_COSTS)}
_WINDOW = {"window": _whole(1, 100_000_000)}
_EXPONENT = {"exponent": _real(0, 2)}
_GRACE = {"grace": _real(0, 1)}
_UTILITIES: dict[str, tuple[Callable[..., Utility], Mapping[str, Parameter]]] = {
    "lru": (utilities.lru, {}),
    "lfu": (utilities.lfu, {}),
    "window-lfu": (utilities.window_lfu, _WINDOW),
    "gds": (utilities.gds, _COST),
    "gdsf": (utilities.gdsf, _COST),
    "gd-f": (utilities.gd_f, {}),
    "gd-sfc": (utilities.gd_sfc, {}),
    "hybrid": (utilities.hybrid, {}),
    "gd-hyb": (utilities.gd_hyb, {}),
    "gd-window": (
        utilities.gd_window,
        {**_WINDOW, **_EXPONENT, "power": _real(0.5, 4), "remember": _whole(1, 1000)},
    ),
    "gd-star": (gd_star, {"beta": _real(0.1, 2), **_COST}),
}
_LINKS = {
    "active": _number(parse_duration, "a number of seconds", lambda seconds: seconds >= 0),
    "links": _whole(1, 1_000_000),
    "window": _number(parse_duration, "at least 1 second", lambda seconds: seconds >= 1),
    **_COST,
}
_PARAMETERS: dict[str, Mapping[str, Parameter]] = {
    "gamma-lru": {
        "gamma": _number(float, "a number above 0 and at most 1", lambda gamma: 0 < gamma <= 1),
        "curve": _choice(_CURVES),
        **_EXPONENT,
        "remember": _whole(0, 1000),
        **_GRACE,
    },
    "aged-lfu": {**_EXPONENT, **_GRACE},
    "sampled": {
        "utility": _choice(_UTILITIES),
        "n": _whole(1, 1000),
        "m": _whole(0, 999),
        "draw": _choice(("size", "even")),
    },
    "gd-active-1": _LINKS,
    "gd-active-2": _LINKS,
    **{name: parameters for name, (_, parameters) in _UTILITIES.items()},
    **{name: {} for name in ("auto", "random", "sieve", "s3-fifo", "local-opt", "belady")},
}
_DEFAULT_UTILITY = "lru"
_DEFAULT_SAMPLES = 8
_SET_THE_SCALE = ("beta", "cost", "exponent", "power")


@dataclass(frozen=True)
class PolicySpec:
    name: str
    arguments: Mapping[str, Any]

    def __str__(self) -> str:
        """As a user would type it."""
        values = (
            f"{key}={value:g}" if isinstance(value, float) else f"{key}={value}"
            for key, value in self.arguments.items()
        )
        return ":".join([self.name, *values])

    def __hash__(self) -> int:
        return hash((self.name, frozenset(self.arguments.items())))

    def but(self, **arguments: object) -> "PolicySpec":
        return PolicySpec(self.name, {**self.arguments, **arguments})

    @property
    def rule(self) -> str:
        """Its name, or that of the utility that it samples."""
        sampled: str = self.arguments.get("utility", _DEFAULT_UTILITY)
        return sampled if self.name == "sampled" else self.name

    @property
    def needs_foresight(self) -> bool:
        return self.name in ("local-opt", "belady")

    @property
    def kind(self) -> str:
        """Policies of one kind can read each other's `state_of`."""
        scale = [f"{key}={self.arguments[key]}" for key in _SET_THE_SCALE if key in self.arguments]
        return ":".join([self.rule, *scale])

    def build(
        self, capacity: int, random: Random, foresight: Foresight | None = None
    ) -> Policy[Any]:
        """As it stands, with no tuning. `auto` is made by `proxy.tuning`."""
        arguments = dict(self.arguments)
        match self.name:
            case "gamma-lru" if not arguments.get("grace"):
                return GammaLru(capacity, self._curve(), arguments.get("remember", 0))
            case "gamma-lru" | "aged-lfu":
                return Changing(capacity, self.make_order, arguments.get("grace", DEFAULT_GRACE))
            case "sampled":
                make_utility, _ = _UTILITIES[arguments.pop("utility", _DEFAULT_UTILITY)]
                n = arguments.pop("n", _DEFAULT_SAMPLES)
                m = arguments.pop("m") if "m" in arguments else samples_to_carry(n)
                draw, utility = arguments.pop("draw", None), make_utility(**arguments)
                by_size = utility.weighs_size if draw is None else draw == "size"
                return Sampled(capacity, utility, n, m, by_size, random)
            case "random":
                return Sampled(capacity, utilities.lru(), 1, 0, False, random)
            case "belady" if foresight:
                return Belady(capacity, foresight.next_requests())
            case "local-opt" if foresight:
                # It needs NumPy, which would slow every start of the proxy.
                from proxy.policies.local_opt import LocalOpt

                return LocalOpt(capacity, *foresight.model())
            case name if name in _PLAIN:
                return _PLAIN[name](capacity, **arguments)
            case name:
                return LeastValued(capacity, _UTILITIES[name][0](**arguments))

    def make_order(self, history: History[Any]) -> Order:
        """Of one of the two policies that have a grace."""
        if self.name == "gamma-lru":
            return GammaList[int](self._curve(), self.arguments.get("remember", 0))
        return AgedCounts(history, self.arguments.get("exponent", 0))

    def _curve(self) -> FlatCurve:
        given = {key: self.arguments[key] for key in ("gamma", "exponent") if key in self.arguments}
        return _CURVES[self.arguments.get("curve", "tuned")](**given)


_PLAIN: dict[str, Callable[..., Policy[Any]]] = {
    "lru": Lru,
    "sieve": Sieve,
    "s3-fifo": S3Fifo,
    "gd-active-1": GdActive1,
    "gd-active-2": GdActive2,
}


def parse_policy(spec: str) -> PolicySpec:
    """Raises ValueError, with a message for the user."""
    name, *assignments = (part.strip() for part in spec.lower().split(":"))
    parameters = _PARAMETERS[_one_of("policy", name, _PARAMETERS)]
    typed: dict[str, str] = {}
    for assignment in assignments:
        key, equals, value = (part.strip() for part in assignment.partition("="))
        if not equals:
            raise ValueError(f"write a policy's parameter as key=value, not {assignment!r}")
        if key in typed:
            raise ValueError(f"the parameter {key!r} is given twice")
        typed[key] = value
    if name == "sampled":
        utility = _one_of("utility", typed.get("utility", _DEFAULT_UTILITY), _UTILITIES)
        parameters = {**parameters, **_UTILITIES[utility][1]}
    arguments = {
        key: parameters[_one_of("parameter", key, parameters)](key, value)
        for key, value in typed.items()
    }
    if arguments.get("m", 0) >= (n := arguments.get("n", _DEFAULT_SAMPLES)):
        raise ValueError(f"m must be below n, which is {n}")
    if "exponent" in arguments and arguments.get("curve", "tuned") != "tuned":
        raise ValueError(f"curve={arguments['curve']} has no exponent; leave one of them out")
    return PolicySpec(name, arguments)
