"""The proxy's totals and γ over the last day."""

import asyncio
from collections import Counter, deque
from collections.abc import Callable
from typing import NamedTuple

from proxy.observe.recorder import Recorder
from proxy.observe.transaction import Outcome
from proxy.tuning.live import LiveTuning

SECONDS_BETWEEN_POINTS = 5.0
MAX_POINTS = 17_280


class Totals(NamedTuple):
    """As in Squid, what was served from the store after asking its origin is a hit."""

    hits: int
    hit_bytes: int
    misses: int
    miss_bytes: int
    tunnel_bytes: int

    def since(self, earlier: "Totals") -> "Totals":
        return Totals(*(now - then for now, then in zip(self, earlier, strict=True)))


class Point(NamedTuple):
    time: float
    totals: Totals
    gamma: float | None


def totals_of(recorder: Recorder) -> Totals:
    requests, sent = Counter[Outcome](), Counter[Outcome]()
    for tally in recorder.tallies.values():
        outcome = Outcome.HIT if tally.outcome is Outcome.REFRESH else tally.outcome
        requests[outcome] += tally.requests
        sent[outcome] += tally.bytes
    hit, miss = Outcome.HIT, Outcome.MISS
    return Totals(requests[hit], sent[hit], requests[miss], sent[miss], sent[Outcome.TUNNEL])


class History:
    def __init__(self, recorder: Recorder, tuning: LiveTuning, clock: Callable[[], float]) -> None:
        self.started = clock()
        self._recorder, self._tuning, self._clock = recorder, tuning, clock
        self._points: deque[Point] = deque(maxlen=MAX_POINTS)
        self._add_point()

    def points(self, most: int) -> list[Point]:
        """Evenly spaced, and ending with the present."""
        points = list(self._points)
        return [*points[:: -(-len(points) // most)], self._now()]

    def close(self) -> None:
        self._timer.cancel()

    def _now(self) -> Point:
        gamma = self._tuning.report.gamma
        return Point(self._clock(), totals_of(self._recorder), gamma)

    def _add_point(self) -> None:
        self._points.append(self._now())
        loop = asyncio.get_running_loop()
        self._timer: asyncio.TimerHandle = loop.call_later(SECONDS_BETWEEN_POINTS, self._add_point)
