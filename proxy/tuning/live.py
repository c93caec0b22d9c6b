"""Tunes a running proxy: its requests go to the tuner, and the tuner's setting to its policy."""

import asyncio
import logging
from collections import Counter, deque
from collections.abc import Awaitable, Callable
from typing import NamedTuple

from proxy.policies.base import Policy
from proxy.policies.spec import parse_policy
from proxy.tuning.feed import Feed
from proxy.tuning.pace import Pace
from proxy.tuning.process import TunerProcess
from proxy.tuning.report import MAX_DECISIONS, Cause, Decision, FitOutcome, Report
from proxy.tuning.saved import setting_from, to_saved
from proxy.tuning.search import Objective, Search, SteeredPolicy, gamma_among

# A proxy that serves fewer requests than this is spared the second process.
ROWS_BEFORE_START = 128
ROWS_PER_BATCH = 4096
SECONDS_BETWEEN_BATCHES = 0.2
SECONDS_BEFORE_RESTART = 60.0

Save = Callable[[bytes], Awaitable[None]]

logger = logging.getLogger(__name__)


class Dated(NamedTuple):
    time: float
    decision: Decision


class LiveTuning:
    report: Report
    """The latest, from `build_policy` on."""
    _steered: SteeredPolicy

    def __init__(self, policy: str, objective: Objective, clock: Callable[[], float]) -> None:
        self.search = Search(parse_policy(policy), objective)
        self.kind = self.search.spec.kind
        self.feed = Feed()
        self.requests = 0
        self.failures = 0
        self.refits: Counter[FitOutcome] = Counter()
        self.decisions: Counter[Cause] = Counter()
        self.last_decision: Dated | None = None
        self.moves: deque[Dated] = deque(maxlen=MAX_DECISIONS)
        self._clock = clock
        self._task: asyncio.Task[None] | None = None

    @property
    def is_running(self) -> bool:
        return self._task is not None

    def build_policy(self, capacity: int, saved: bytes) -> Policy[bytes]:
        setting = setting_from(self.search, saved)
        self._steered = SteeredPolicy(self.search, setting, capacity)
        self.report = Report(setting, gamma_among(self.search.families(setting)))
        return self._steered.policy

    def start(self, save: Save) -> None:
        self._task = asyncio.create_task(self._run(save))

    async def close(self) -> None:
        if self._task is not None:
            self._task.cancel()
            await asyncio.wait([self._task])

    async def _run(self, save: Save) -> None:
        while len(self.feed) < ROWS_BEFORE_START:  # noqa: ASYNC110
            await asyncio.sleep(SECONDS_BETWEEN_BATCHES)
        while True:
            process = TunerProcess(self.search, self._steered.setting, self._steered.capacity)
            try:
                await self._follow(process, save)
            except Exception as error:
                self.failures += 1
                logger.warning(
                    "the tuner failed (%s); the policy stays %s until it restarts in %g s",
                    str(error) or "its process ended",
                    self._steered.setting,
                    SECONDS_BEFORE_RESTART,
                )
            finally:
                await process.close()
            await asyncio.sleep(SECONDS_BEFORE_RESTART)

    async def _follow(self, process: TunerProcess, save: Save) -> None:
        feed, now, seen_before = self.feed, asyncio.get_running_loop().time, self.requests
        pace = Pace(now())
        while True:
            if len(feed) < ROWS_PER_BATCH:
                await asyncio.sleep(SECONDS_BETWEEN_BATCHES)
            if feed.is_full:
                pace.fell_behind(self.report.sample_share, now())
            if rows := feed.take(ROWS_PER_BATCH):
                report, cpu_seconds = await process.observe(rows, pace.affordable_share)
                moved = report.setting != self._steered.setting
                self._steered.move_to(report.setting)
                if moved:
                    await save(to_saved(self.search, report.setting))
                self._record(report, seen_before)
                await asyncio.sleep(pace.pause_after(cpu_seconds, now()))

    def _record(self, report: Report, seen_before: int) -> None:
        self.report, self.requests = report, seen_before + report.requests
        self.refits.update(refit.outcome for refit in report.refits)
        for decision in report.decisions:
            self.decisions[decision.cause] += 1
            self.last_decision = Dated(self._clock(), decision)
            if decision.cause.moves:
                self.moves.append(self.last_decision)
