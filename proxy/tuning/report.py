"""What the tuner says of its work. These values pass between processes, and become JSON."""

from dataclasses import dataclass, field
from enum import StrEnum

from proxy.policies.spec import PolicySpec

CAPACITY_FACTORS = (0.25, 0.5, 1.0, 2.0, 4.0)
MAX_DECISIONS = 100


class FitOutcome(StrEnum):
    FITTED = "fitted"
    UNCORRELATED = "uncorrelated"
    TOO_LITTLE_DATA = "too-little-data"
    DEGENERATE = "degenerate"


class Cause(StrEnum):
    CLEAR_WIN = "clear-win"
    NEW_FIT = "new-fit"
    NO_CLEAR_WIN = "no-clear-win"
    NO_DIFFERENCE = "no-difference"

    @property
    def moves(self) -> bool:
        return self in (Cause.CLEAR_WIN, Cause.NEW_FIT)


class Role(StrEnum):
    CURRENT = "current"
    PROPOSAL = "proposal"
    NEIGHBOUR = "neighbour"
    OTHER_FAMILY = "other-family"


@dataclass(frozen=True)
class Model:
    requests: int
    """In the window that it was fitted to."""
    h: int
    beta: float
    alpha: list[float]
    zipf_exponent: float | None
    correlation_exponent: float | None


@dataclass(frozen=True)
class Refit:
    outcome: FitOutcome
    reason: str


@dataclass(frozen=True)
class Decision:
    cause: Cause
    reason: str
    previous: PolicySpec
    policy: PolicySpec


@dataclass(frozen=True)
class Score:
    hit_ratio: float
    byte_hit_ratio: float


@dataclass(frozen=True)
class ShadowScore:
    policy: PolicySpec
    role: Role
    score: Score


@dataclass(frozen=True)
class Report:
    setting: PolicySpec
    gamma: float | None
    """Of γ(S)-LRU, in force or in reserve."""
    requests: int = 0
    sample_share: float = 1.0
    objects: int = 0
    """K, as the sample tells it."""
    refit: Refit = Refit(FitOutcome.TOO_LITTLE_DATA, "no fit has been tried yet")
    model: Model | None = None
    """The last that was of use."""
    proposed_gamma: float | None = None
    shadows: list[ShadowScore] = field(default_factory=list)
    by_capacity: dict[float, Score] = field(default_factory=dict)
    lru: Score | None = None
    refits: list[Refit] = field(default_factory=list)
    """Since the last report, as are the decisions."""
    decisions: list[Decision] = field(default_factory=list)
