"""Replays a trace through the policy objects that the proxy runs. Freshness plays no part."""

from collections.abc import Callable, Iterator, Sequence
from functools import cached_property
from itertools import count
from random import Random
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from proxy.policies.base import TYPICAL_COST, Policy
from proxy.policies.spec import DEFAULT_SEED, PolicySpec
from proxy.traces.column import CHUNK
from proxy.traces.costs import TraceCosts
from proxy.traces.trace import Trace
from proxy.tuning.rows import COLUMNS, NO_REFERRER
from proxy.tuning.sample import Rows
from proxy.tuning.search import Objective, Search, SteeredPolicy
from proxy.tuning.tuner import Tuner

# Past this many requests the tuner samples, as it does in a busy proxy.
LIGHT_TRAFFIC = 250_000
SHARE_IN_HEAVY_TRAFFIC = 1 / 8

Keys = NDArray[np.int32]
FindMisses = Callable[[int, Keys], Sequence[int] | NDArray[np.intp]]
"""Takes a chunk and the number of its first request. Gives the places of the misses in it."""


class Ratios(NamedTuple):
    hits: float
    bytes: float
    latency: float | None
    sent: float
    """Like `bytes`, but by each request's own size, and not by its object's largest."""

    def score(self, objective: str) -> float:
        return self.hits if objective == "hits" else self.bytes


class Simulator:
    def __init__(
        self,
        trace: Trace,
        warm_up: int = 0,
        overhead: int = 0,
        seed: int = DEFAULT_SEED,
        objective: Objective = Objective.BYTES,
    ) -> None:
        """The first `warm_up` requests are not counted. Each object takes `overhead` more bytes."""
        self.on_progress: Callable[[int], None] = lambda requests: None
        self.on_step: Callable[[Tuner, int], None] = lambda tuner, misses: None
        """Hears of each stretch of requests that a tuned policy has served."""
        self.tuned_to: PolicySpec | None = None
        """Where the last run ended, if its policy was tuned."""
        self.requests = trace.requests - warm_up
        self._trace = trace
        self._warm_up = warm_up
        self._seed = seed
        self._objective = objective
        self._charges = trace.sizes + overhead
        self._costs = TraceCosts(trace)

    def run(self, spec: PolicySpec, capacity: int) -> Ratios:
        search, self.tuned_to = Search(spec, self._objective, self._seed), None
        if not search.is_open:
            policy = spec.build(capacity, Random(self._seed).random, self)
            return self._measure(lambda start, keys: self._replay(policy, self._rows(start, keys)))
        steered = SteeredPolicy(search, search.starts[0], capacity)
        tuner = Tuner(search, steered.setting, capacity, estimates=False)
        ratios = self._measure(
            lambda start, keys: self._replay_tuned(steered, tuner, self._rows(start, keys))
        )
        self.tuned_to = steered.setting
        return ratios

    def infinite(self) -> Ratios:
        seen = np.zeros(len(self._trace.names), bool)

        def first_requests(start: int, keys: Keys) -> NDArray[np.intp]:
            unseen = np.flatnonzero(~seen[keys])
            seen[keys] = True
            return unseen[np.unique(keys[unseen], return_index=True)[1]]

        return self._measure(first_requests)

    def next_requests(self) -> Iterator[int]:
        return self._trace.next_requests()

    def model(self) -> tuple[Sequence[float], float, Sequence[float]]:
        return self._model

    @cached_property
    def _model(self) -> tuple[Sequence[float], float, Sequence[float]]:
        # SciPy takes longer to import than most traces take to replay.
        from proxy.model.request_model import fit_request_model

        model = fit_request_model(self._trace.columns["key"].read())
        return (
            model.alpha.tolist(),
            model.beta,
            (self._trace.counts / self._trace.requests).tolist(),
        )

    def _rows(self, start: int, keys: Keys) -> Rows:
        """Without times, a request comes each second."""
        rows = np.empty(len(keys), COLUMNS)
        rows["key"], rows["size"] = keys, self._charges[keys]
        rows["referrer"] = self._column("referrer", start, np.full(len(keys), NO_REFERRER))
        times = self._column("time", start, np.arange(start, start + len(keys)))
        rows["time"] = np.nan_to_num(times)
        return rows

    def _replay_tuned(self, steered: SteeredPolicy, tuner: Tuner, rows: Rows) -> list[int]:
        """The tuner sees each stretch of requests only after the policy has served it."""
        missed, done = [], 0
        while len(stretch := rows[done : done + tuner.steady_for]):
            places = self._replay(steered.policy, stretch)
            missed += [done + place for place in places]
            done += len(stretch)
            if tuner.requests > LIGHT_TRAFFIC:
                tuner.affordable_share = SHARE_IN_HEAVY_TRAFFIC
            tuner.observe(stretch)
            steered.move_to(tuner.setting)
            self.on_step(tuner, len(places))
        return missed

    def _replay(self, policy: Policy[int], rows: Rows) -> list[int]:
        if not (policy.watches_requests or policy.weighs_cost):
            return policy.replay(rows["key"].tolist(), rows["size"].tolist())
        costs, missed = self._costs.by_key if policy.weighs_cost else None, []
        for place, (key, size, referrer, now) in enumerate(rows.tolist()):
            policy.note_request(key, None if referrer == NO_REFERRER else referrer, now)
            if key in policy:
                policy.access(key)
            else:
                policy.admit(key, size, costs[key] if costs else TYPICAL_COST)
                missed.append(place)
        return missed

    def _column(self, name: str, start: int, otherwise: NDArray[Any]) -> NDArray[Any]:
        column = self._trace.columns.get(name)
        return otherwise if column is None else column.read(start, CHUNK)

    def _measure(self, find_misses: FindMisses) -> Ratios:
        trace = self._trace
        saved, total = np.zeros(4), np.zeros(4)
        for start, keys in zip(count(0, CHUNK), trace.columns["key"].chunks()):
            sent = trace.columns["size"].read(start, CHUNK)
            weights = np.stack(
                [np.ones(len(keys)), trace.sizes[keys], self._latencies(start, keys), sent]
            )
            weights[:, : max(self._warm_up - start, 0)] = 0
            total += weights.sum(axis=1)
            weights[:, find_misses(start, keys)] = 0
            saved += weights.sum(axis=1)
            self.on_progress(len(keys))
        hits, byte_hits, latency, sent_hits = (saved / np.where(total > 0, total, 1)).tolist()
        return Ratios(hits, byte_hits, latency if total[2] else None, sent_hits)

    def _latencies(self, start: int, keys: Keys) -> NDArray[np.float64]:
        """What each request would take as a miss. A hit is taken to cost nothing."""
        latencies = self._column("latency", start, np.zeros(len(keys)))
        unknown = np.isnan(latencies)
        return (
            np.where(unknown, self._costs.fetch_times[keys], latencies)
            if unknown.any()
            else latencies
        )
