"""Requests that are on their way to an origin, so that others can wait for them instead."""

import asyncio
from collections import OrderedDict
from collections.abc import Hashable
from contextlib import suppress
from typing import Self

from proxy.fetching.fetch import Fetch
from proxy.fetching.services import Clock
from proxy.observe.recorder import Recorder

UNCACHEABLE_SECONDS = 300.0
MAX_UNCACHEABLE = 16384


class Flights:
    """A crowd is what `crowd_of` gives. Each has at most one flight that others may follow."""

    def __init__(self, clock: Clock, recorder: Recorder, timeout: float) -> None:
        self.started = 0
        """How many flights there have been, which is the number of the next."""
        self._clock = clock
        self._recorder = recorder
        self._timeout = timeout
        self._loop = asyncio.get_running_loop()
        self._flights: dict[Hashable, Flight] = {}
        # By hash, to bound the bytes. A collision costs only a chance to collapse.
        self._uncacheable_until: OrderedDict[int, float] = OrderedDict()

    def deadline(self) -> float:
        """For waiting that starts now, on the event loop's clock."""
        return self._loop.time() + self._timeout

    def find(self, crowd: Hashable) -> "Flight | None":
        flight = self._flights.get(crowd)
        if flight is None or flight.fetch.invalidated or flight.deadline <= self._loop.time():
            return None
        return None if self._uncacheable_until.get(hash(crowd), 0) > self._clock() else flight

    def lead(self, crowd: Hashable | None, fetch: Fetch) -> "Flight":
        flight = Flight(self, crowd, fetch)
        self.started += 1
        if crowd is not None and self.find(crowd) is None:
            self._flights[crowd] = flight
        return flight

    def _land(self, crowd: Hashable, flight: "Flight") -> None:
        if self._flights.get(crowd) is flight:
            del self._flights[crowd]
        remembered, key = self._uncacheable_until, hash(crowd)
        if flight.fetch.shared is not None:
            remembered.pop(key, None)
        elif flight.fetch.uncacheable:
            remembered[key] = self._clock() + UNCACHEABLE_SECONDS
            remembered.move_to_end(key)
            if len(remembered) > MAX_UNCACHEABLE:
                remembered.popitem(last=False)


class Flight:
    """A context manager around `Fetch.start`. Leaving it wakes all followers together."""

    def __init__(self, flights: Flights, crowd: Hashable | None, fetch: Fetch) -> None:
        self.fetch = fetch
        self.number = flights.started
        self.deadline = flights.deadline()
        self.followers = 0
        self.error: BaseException | None = None
        self._flights = flights
        self._crowd = crowd
        # Most flights have no follower, so the first one makes this.
        self._landed: asyncio.Event | None = None

    def __enter__(self) -> Self:
        return self

    def __exit__(self, kind: object, error: BaseException | None, traceback: object) -> None:
        if self._landed is not None:
            self.error = error
            self._landed.set()
        if self._crowd is not None:
            self._flights._land(self._crowd, self)

    async def follow(self, deadline: float) -> bool:
        """False if the deadline came first."""
        recorder = self._flights._recorder
        self._landed = self._landed or asyncio.Event()
        self.followers += 1
        self.fetch.fill.in_demand = True
        recorder.waiting_requests += 1
        try:
            with suppress(TimeoutError):
                async with asyncio.timeout_at(deadline):
                    await self._landed.wait()
        finally:
            self.followers -= 1
            recorder.waiting_requests -= 1
        return self._landed.is_set()
