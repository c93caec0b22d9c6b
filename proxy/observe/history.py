"""The proxy's totals and γ over time. With a disk, they go on from those of the last process."""

import asyncio
from collections import Counter
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import NamedTuple, Self

import msgspec

from proxy.observe.recorder import Recorder
from proxy.observe.transaction import Outcome
from proxy.store.disk.hints import read_hint, write_hint
from proxy.tuning.live import LiveTuning

HISTORY_FORMAT = b"gammaproxy history 1\n"
SECONDS_BETWEEN_POINTS = 5.0
POINTS_BETWEEN_SAVES = 12
SECONDS_KEPT = 31 * 86400
# A point is kept if the next is further off than this share of its age. That leaves under 2,500.
_RESOLUTION = 1 / 240


class Totals(NamedTuple):
    """As in Squid, what was served from the store after asking its origin is a hit."""

    hits: int = 0
    hit_bytes: int = 0
    misses: int = 0
    miss_bytes: int = 0
    tunnel_bytes: int = 0

    def since(self, earlier: "Totals") -> "Totals":
        return Totals(*(now - then for now, then in zip(self, earlier, strict=True)))

    def plus(self, more: "Totals") -> "Totals":
        return Totals(*(one + other for one, other in zip(self, more, strict=True)))


class Point(NamedTuple):
    time: float
    totals: Totals
    """Over the lifetime."""
    gamma: float | None


class Lifetime(NamedTuple):
    since: float
    totals: Totals


class Saved(msgspec.Struct):
    """Stored as JSON. This and the tuples in it are a stored format."""

    since: float
    totals: Totals
    points: list[Point]


def totals_of(recorder: Recorder) -> Totals:
    requests, sent = Counter[Outcome](), Counter[Outcome]()
    for tally in recorder.tallies.values():
        outcome = Outcome.HIT if tally.outcome is Outcome.REFRESH else tally.outcome
        requests[outcome] += tally.requests
        sent[outcome] += tally.bytes
    hit, miss = Outcome.HIT, Outcome.MISS
    return Totals(requests[hit], sent[hit], requests[miss], sent[miss], sent[Outcome.TUNNEL])


def read_history(cache_dir: Path, now: float) -> Saved:
    """It starts anew if the file is missing, damaged or of another format. This blocks."""
    try:
        return msgspec.json.decode(read_hint(_file_in(cache_dir), HISTORY_FORMAT), type=Saved)
    except msgspec.DecodeError:
        return Saved(now, Totals(), [])


class History:
    """An async context manager. It keeps nothing if `cache_dir` is None."""

    def __init__(
        self,
        recorder: Recorder,
        tuning: LiveTuning,
        clock: Callable[[], float],
        cache_dir: Path | None,
    ) -> None:
        self.started = clock()
        self._recorder, self._tuning, self._clock = recorder, tuning, clock
        self._cache_dir = cache_dir
        self._earlier = Lifetime(self.started, Totals())
        self._written = Totals()
        self._points: list[Point] = []
        self._ending = asyncio.Event()

    async def __aenter__(self) -> Self:
        if self._cache_dir is not None:
            saved = await asyncio.to_thread(read_history, self._cache_dir, self.started)
            self._earlier, self._written = Lifetime(saved.since, saved.totals), saved.totals
            self._points = saved.points
        self._add_point()
        self._task = asyncio.create_task(self._run())
        return self

    async def __aexit__(self, *exception: object) -> None:
        self._ending.set()
        await self._task

    def lifetime(self) -> Lifetime:
        return Lifetime(self._earlier.since, self._earlier.totals.plus(totals_of(self._recorder)))

    def points(self, most: int, seconds: float) -> list[Point]:
        """A point to start from, and up to `most` of the last seconds, ending with the present."""
        now = self._now()
        before = sum(point.time < now.time - seconds for point in self._points)
        start, *rest = self._points[max(before - 1, 0) :]
        first = rest[0].time if before and rest else start.time
        width = max(now.time - first, SECONDS_BETWEEN_POINTS) / (most - 1)
        last_of_each = {(now.time - point.time) // width: point for point in [*rest, now]}
        return [start, *list(last_of_each.values())[-most:]]

    def _now(self) -> Point:
        return Point(self._clock(), self.lifetime().totals, self._tuning.report.gamma)

    def _add_point(self) -> None:
        now = self._now()
        # The clock may have been set back.
        while self._points and self._points[-1].time > now.time:
            self._points.pop()
        self._points.append(now)

    async def _run(self) -> None:
        while not self._ending.is_set():
            for _ in range(POINTS_BETWEEN_SAVES):
                with suppress(TimeoutError):
                    await asyncio.wait_for(self._ending.wait(), SECONDS_BETWEEN_POINTS)
                self._add_point()
                if self._ending.is_set():
                    break
            self._points = thinned(self._points)
            await self._save()

    async def _save(self) -> None:
        since, totals = self.lifetime()
        if self._cache_dir is not None and totals != self._written:
            saved = Saved(since, totals, self._points.copy())
            # The store reports a disk that cannot be written, and the next save tries again.
            with suppress(OSError):
                await asyncio.to_thread(_write, self._cache_dir, saved)
                self._written = totals


def thinned(points: list[Point]) -> list[Point]:
    """The older, the sparser. Totals only add up, so no traffic is lost with a point."""
    kept, now = [points[-1]], points[-1].time
    for point in reversed(points[:-1]):
        age = now - point.time
        # The oldest is what the next is measured from.
        if point is points[0] or age > SECONDS_KEPT:
            return [point, *reversed(kept)]
        if kept[-1].time - point.time > age * _RESOLUTION:
            kept.append(point)
    return kept


def _write(cache_dir: Path, saved: Saved) -> None:
    write_hint(_file_in(cache_dir), HISTORY_FORMAT, [msgspec.json.encode(saved)])


def _file_in(cache_dir: Path) -> Path:
    return cache_dir / "store" / "history"
