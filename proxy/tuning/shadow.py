"""A cache of keys and sizes alone, and its score."""

from collections.abc import Callable
from math import isnan, sqrt

import numpy as np

from proxy.policies.base import Policy
from proxy.policies.counts import WindowCounts
from proxy.policies.spec import PolicySpec
from proxy.tuning.report import Score
from proxy.tuning.rows import COLUMNS
from proxy.tuning.sample import Batch, Sample
from proxy.tuning.search import adjust

ROUNDS_IN_A_HALF_LIFE = 32
_DECAY = 0.5 ** (1 / ROUNDS_IN_A_HALF_LIFE)
# A clear win is this many standard errors, and this share of all requests or bytes.
CLEAR_ERRORS = 2.0
CLEAR_MARGIN = 0.001

Build = Callable[[PolicySpec, int], Policy[int]]


class Lead:
    """Of one shadow over another, round by round. One lucky round is never a clear win."""

    def __init__(self) -> None:
        self._sum = self._squares = self._total = 0.0

    def add(self, gain: float, total: float) -> None:
        self._sum = self._sum * _DECAY + gain
        self._squares = self._squares * _DECAY**2 + gain**2
        self._total = self._total * _DECAY + total

    @property
    def margin(self) -> float:
        return self._sum / (self._total or 1)

    @property
    def errors(self) -> float:
        return self._sum / (sqrt(self._squares) or 1)

    @property
    def is_clear(self) -> bool:
        return self.errors > CLEAR_ERRORS and self.margin > CLEAR_MARGIN


class Shadow:
    def __init__(self, build: Build, setting: PolicySpec, sample: Sample, factor: float) -> None:
        """It stands for a cache of `factor` times the real capacity."""
        self.setting = setting
        self.policy = build(setting, int(sample.capacity * factor * sample.share))
        self.lead = Lead()
        """Over the current setting."""
        self.missed_this_round = np.zeros(2)
        self._build, self._sample, self.factor = build, sample, factor
        self._missed = np.zeros(2)
        self._total = np.zeros(2)
        if isinstance(self.policy.counts, WindowCounts):
            self.policy.counts.share = sample.share

    @property
    def score(self) -> Score:
        """Misses are counted, not hits, since one hot key in or out of the sample sways those."""
        missed = np.divide(self._missed, self._total, np.ones(2), where=self._total > 0)
        return Score(*(1 - missed).clip(0, 1).tolist())

    def replay(self, batch: Batch) -> None:
        policy = self.policy
        if policy.watches_requests:
            places = self._replay_with_pages(batch)
        else:
            places = policy.replay(batch.keys, batch.sizes)
        missed = batch.weights[places].sum(axis=0)
        self.missed_this_round += missed
        self._missed += missed
        self._total += batch.total

    def end_round(self) -> None:
        self.missed_this_round = np.zeros(2)
        self._missed *= _DECAY
        self._total *= _DECAY

    def moved_to(self, setting: PolicySpec) -> "Shadow":
        """This one is not to be used afterwards."""
        if not adjust(self.policy, setting):
            return self.fork(setting, self._sample)
        self.setting = setting
        return self

    def fork(self, setting: PolicySpec, sample: Sample) -> "Shadow":
        """What this one would become with another setting or sample, its score included."""
        fork = Shadow(self._build, setting, sample, self.factor)
        fork._missed, fork._total = self._missed.copy(), self._total.copy()
        old, new = self.policy, fork.policy
        if isinstance(old.counts, WindowCounts) and isinstance(new.counts, WindowCounts):
            new.counts.copy_from(old.counts)
        keys = [key for batch in old.ranking() for key in batch]
        sizes = list(map(old.size_of, keys))
        if sample != self._sample:
            rows = np.zeros(len(keys), COLUMNS)
            rows["key"], rows["size"] = keys, list(map(self._sample.real_size, sizes))
            keys, sizes, *_ = sample.batch(rows, with_pages=False)
        state_of = old.state_of if setting.kind == self.setting.kind else old.portable_state_of
        for key, size in zip(keys, sizes, strict=True):
            new.restore(key, size, state_of(key))
        return fork

    def _replay_with_pages(self, batch: Batch) -> list[int]:
        policy, missed, place = self.policy, [], 0
        for key, size, referrer, now in batch.with_pages:
            if not isnan(now):
                policy.note_request(key, referrer, now)
            if size >= 0:
                if key in policy:
                    policy.access(key)
                else:
                    policy.admit(key, size)
                    missed.append(place)
                place += 1
        return missed
