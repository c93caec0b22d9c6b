"""A cache of keys and sizes alone, and its score."""

from collections.abc import Callable
from math import isnan

import numpy as np

from proxy.policies.base import Policy
from proxy.policies.spec import PolicySpec
from proxy.tuning.lead import DECAY, Lead
from proxy.tuning.report import Score
from proxy.tuning.rows import COLUMNS
from proxy.tuning.sample import Batch, Sample
from proxy.tuning.search import adjust

Build = Callable[[PolicySpec, int], Policy[int]]


class Shadow:
    def __init__(self, build: Build, setting: PolicySpec, sample: Sample, factor: float) -> None:
        """It stands for a cache of `factor` times the real capacity."""
        self.setting = setting
        self.policy = build(setting, int(sample.capacity * factor * sample.share))
        self.lead = Lead()
        """Over the current setting."""
        self._build, self._sample, self.factor = build, sample, factor
        self._missed = np.zeros(2)
        self._total = np.zeros(2)
        self.policy.see_only(sample.share)

    @property
    def score(self) -> Score:
        """Misses are counted, not hits, since one hot key in or out of the sample sways those."""
        missed = np.divide(self._missed, self._total, np.ones(2), where=self._total > 0)
        return Score(*(1 - missed).clip(0, 1).tolist())

    def replay(self, batch: Batch) -> list[int]:
        """Returns the places of the misses."""
        policy = self.policy
        if policy.watches_requests:
            places = self._replay_with_pages(batch)
        else:
            places = policy.replay(batch.keys, batch.sizes)
        self._missed += batch.weights[places].sum(axis=0)
        self._total += batch.total
        return places

    def end_round(self) -> None:
        self._missed *= DECAY
        self._total *= DECAY

    def moved_to(self, setting: PolicySpec) -> "Shadow":
        """This one is not to be used afterwards."""
        if not adjust(self.policy, setting):
            return self.fork(setting, self._sample)
        self.setting = setting
        return self

    def fork(self, setting: PolicySpec, sample: Sample, factor: float | None = None) -> "Shadow":
        """What this one would become with another setting, sample or size, its score included."""
        fork = Shadow(self._build, setting, sample, factor or self.factor)
        fork._missed, fork._total = self._missed.copy(), self._total.copy()
        old, new = self.policy, fork.policy
        new.learn_from(old)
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
