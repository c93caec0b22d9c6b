"""Finds the best setting for the requests that it is shown. It reads no clock and does no I/O.

Time goes in rounds of requests. At the end of each, the current setting gives way to a shadow that
has clearly beaten it. A new shadow starts as a copy of the current one, so it shows what a move
would bring, the cost of moving included.
"""

from collections import deque
from collections.abc import Iterator

import numpy as np

from proxy.policies.spec import PolicySpec
from proxy.tuning import refit
from proxy.tuning.headroom import Headroom
from proxy.tuning.lead import Lead
from proxy.tuning.report import (
    CAPACITY_FACTORS,
    MAX_DECISIONS,
    Cause,
    Decision,
    FitOutcome,
    Model,
    Refit,
    Report,
    Role,
    ShadowScore,
)
from proxy.tuning.sample import Rows, Sample
from proxy.tuning.search import Objective, Search, gamma_among
from proxy.tuning.shadow import Shadow

MIN_ROUND = 128
MAX_SHADOW_OBJECTS = 4096
MIN_SHADOW_OBJECTS = 200
_REQUESTS_BETWEEN_FITS = refit.WINDOW // 2
_SLOWER_WHEN_BUSY = 4
_FULL = 0.9
_LRU = PolicySpec("lru", {})


class Tuner:
    def __init__(self, search: Search, setting: PolicySpec, capacity: int, estimates: bool) -> None:
        """`estimates` adds shadows for other capacities and for LRU, which decide nothing."""
        self.setting = setting
        self.requests = 0
        self.affordable_share = 1.0
        """It samples no more keys than this, unless the shadows would be too small to go by."""
        self._search = search
        self._objective = list(Objective).index(search.objective)
        self._sample = sample = Sample(1.0, capacity)
        self._families = search.families(setting)
        self._shadows = {setting: Shadow(search.build, setting, sample, 1)}
        self._roles: dict[PolicySpec, Role] = {}
        self._factors = CAPACITY_FACTORS if estimates else (1.0,)
        self._resized: dict[float, Shadow] = {}
        self._headroom: Headroom | None = Headroom(capacity * min(CAPACITY_FACTORS))
        """While the smallest shadow has some, the current one stands for the others."""
        plain = Search(_LRU, search.objective).build
        self._lru = Shadow(plain, _LRU, sample, 1) if estimates else None
        self._some_sizes: set[int] = set()
        self._recent = refit.RecentRequests()
        self._next_fit = self._round_ends = MIN_ROUND
        self._last_refit = Report.refit
        self._model: Model | None = None
        self._proposed_gamma: float | None = None
        self._refits: deque[Refit] = deque(maxlen=MAX_DECISIONS)
        self._decisions: deque[Decision] = deque(maxlen=MAX_DECISIONS)
        self._choose_shadows()

    @property
    def steady_for(self) -> int:
        """The setting will not change before so many more requests."""
        return min(self._next_fit, self._round_ends) - self.requests

    def observe(self, rows: Rows) -> None:
        while len(rows):
            cacheable = np.flatnonzero(rows["size"] >= 0)
            taken = cacheable[: self.steady_for]
            if self._headroom is not None and len(taken):
                if fitting := self._headroom.take(rows["size"][taken]):
                    taken = taken[:fitting]
                else:
                    self._start_other_shadows()
            end = len(rows) if len(taken) == len(cacheable) else taken[-1] + 1
            self._replay(rows[:end])
            self._recent.add(rows["key"][taken])
            self.requests += len(taken)
            if self.requests == self._next_fit:
                self._refit()
            if self.requests == self._round_ends:
                self._end_round()
            rows = rows[end:]

    def report(self) -> Report:
        report = Report(
            setting=self.setting,
            gamma=gamma_among(self._families),
            requests=self.requests,
            sample_share=self._sample.share,
            objects=self._objects,
            refit=self._last_refit,
            model=self._model,
            proposed_gamma=self._proposed_gamma,
            shadows=[
                ShadowScore(setting, role, self._shadows.get(setting, self._current).score)
                for setting, role in self._roles.items()
            ],
            by_capacity={
                factor: self._resized.get(factor, self._current).score for factor in self._factors
            },
            lru=self._lru.score if self._lru else None,
            refits=list(self._refits),
            decisions=list(self._decisions),
        )
        self._refits.clear()
        self._decisions.clear()
        return report

    @property
    def _current(self) -> Shadow:
        return self._shadows[self.setting]

    @property
    def _objects(self) -> int:
        return round(len(self._current.policy) / self._sample.share)

    def _rivals(self) -> list[Shadow]:
        return [shadow for setting, shadow in self._shadows.items() if setting != self.setting]

    def _all_shadows(self) -> Iterator[Shadow]:
        yield from (*self._shadows.values(), *self._resized.values())
        if self._lru:
            yield self._lru

    def _replay(self, rows: Rows) -> None:
        follows_links = any(each.policy.watches_requests for each in self._shadows.values())
        batch = self._sample.batch(rows, follows_links)
        if len(self._some_sizes) < 2:
            self._some_sizes.update(batch.sizes)
        missed = {shadow: shadow.replay(batch) for shadow in self._all_shadows()}
        weights, total = batch.weights[:, self._objective], batch.total[self._objective]
        for rival in self._rivals():
            rival.lead.compare(weights, total, missed[self._current], missed[rival])

    def _start_other_shadows(self) -> None:
        self._headroom = None
        self._resized = {
            factor: self._current.fork(self.setting, self._sample, factor)
            for factor in self._factors
            if factor != 1
        }
        self._choose_shadows()

    def _refit(self) -> None:
        slower = _SLOWER_WHEN_BUSY if self.affordable_share < 1 else 1
        self._next_fit += min(self.requests, _REQUESTS_BETWEEN_FITS * slower)
        self._last_refit, model = refit.refit(self._recent.in_order())
        self._refits.append(self._last_refit)
        if model is None:
            return
        self._model, self._proposed_gamma = model, None
        if self._last_refit.outcome is FitOutcome.FITTED and self._objects:
            self._proposed_gamma = min(model.h / self._objects, 1.0)
        if (exponent := model.correlation_exponent) is not None:
            fed = self._search.nearest(self.setting, beta=exponent)
            if fed != self.setting:
                self._shadows = {fed: self._current.moved_to(fed)}
                self._decide(Cause.NEW_FIT, f"the correlation exponent is {exponent:.2f}", fed)
                self._choose_shadows()

    def _end_round(self) -> None:
        if len(self._roles) > 1:
            self._judge()
        for shadow in self._all_shadows():
            shadow.end_round()
        if self._headroom is not None:
            self._headroom.used = self._current.policy.used / self._sample.share
        self._resample()
        self._choose_shadows()
        self._round_ends += max(self._objects // 2, MIN_ROUND)

    def _judge(self) -> None:
        rivals = self._rivals()
        for rival in rivals:
            rival.lead.end_round()
        if not any(rival.lead.margin for rival in rivals):
            self._decide(Cause.NO_DIFFERENCE, "every setting has had the same hits", self.setting)
            return
        best = max(rivals, key=lambda rival: (rival.lead.is_clear, rival.lead.margin))
        lead = (
            f"{best.setting} is {100 * best.lead.margin:+.2f} points of {self._search.objective} "
            f"from the current setting, or {best.lead.errors:+.1f} standard errors"
        )
        if best.lead.is_clear:
            self._decide(Cause.CLEAR_WIN, f"{self._roles[best.setting]}: {lead}", best.setting)
            for shadow in self._shadows.values():
                shadow.lead = Lead()
        else:
            self._decide(Cause.NO_CLEAR_WIN, f"best rival: {lead}", self.setting)

    def _decide(self, cause: Cause, reason: str, setting: PolicySpec) -> None:
        self._decisions.append(Decision(cause, reason, self.setting, setting))
        if setting != self.setting:
            self.setting = self._families[setting.name] = setting
            self._resized = {key: each.moved_to(setting) for key, each in self._resized.items()}

    def _choose_shadows(self) -> None:
        search, roles = self._search, {self.setting: Role.CURRENT}
        if self._proposed_gamma is not None and (family := self._families.get("gamma-lru")):
            roles.setdefault(search.nearest(family, gamma=self._proposed_gamma), Role.PROPOSAL)
        for setting in search.neighbours(self.setting, len(self._some_sizes) > 1):
            roles.setdefault(setting, Role.NEIGHBOUR)
        for setting in self._families.values():
            roles.setdefault(setting, Role.OTHER_FAMILY)
        self._roles = roles
        self._shadows = {
            setting: self._shadows.get(setting) or self._current.fork(setting, self._sample)
            for setting in roles
            if setting == self.setting or self._headroom is None
        }

    def _resample(self) -> None:
        share, current = self._sample.share, self._current.policy
        most = max(len(shadow.policy) / max(shadow.factor, 1) for shadow in self._all_shadows())
        too_costly = share > self.affordable_share and len(current) >= 2 * MIN_SHADOW_OBJECTS
        if most > MAX_SHADOW_OBJECTS or too_costly:
            share /= 2
        elif share < 1 and current.used > _FULL * current.capacity:
            wanted = share < self.affordable_share or len(current) < MIN_SHADOW_OBJECTS / 2
            if wanted and most < MAX_SHADOW_OBJECTS / 3:
                share *= 2
        if share != self._sample.share:
            self._sample = sample = Sample(share, self._sample.capacity)
            self._shadows = {key: each.fork(key, sample) for key, each in self._shadows.items()}
            self._resized = {
                factor: each.fork(self.setting, sample) for factor, each in self._resized.items()
            }
            self._lru = self._lru and self._lru.fork(_LRU, sample)
