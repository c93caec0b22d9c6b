"""The fetches whose response has not come yet, so that other requests can wait for them."""

import asyncio
from collections import OrderedDict
from collections.abc import Callable, Hashable
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from proxy.fetching.fetch import Fetch

UNCACHEABLE_SECONDS = 300.0
MAX_UNCACHEABLE = 16384


class Flights:
    """A crowd is what `crowd_of` gives. Each has at most one fetch that others may follow."""

    def __init__(self, clock: Callable[[], float], timeout: float) -> None:
        self.started = 0
        """How many fetches there have been, which is the number of the next."""
        self._clock = clock
        self._timeout = timeout
        self._loop = asyncio.get_running_loop()
        self._leaders: dict[Hashable, tuple[Fetch, float]] = {}
        # By hash, to bound the bytes. A collision costs only a chance to collapse.
        self._uncacheable_until: OrderedDict[int, float] = OrderedDict()

    def deadline(self) -> float:
        """For waiting that starts now, on the event loop's clock."""
        return self._loop.time() + self._timeout

    def find(self, crowd: Hashable) -> "Fetch | None":
        if crowd not in self._leaders:
            return None
        fetch, deadline = self._leaders[crowd]
        if fetch.intake.invalidated or deadline <= self._loop.time():
            return None
        return None if self._uncacheable_until.get(hash(crowd), 0) > self._clock() else fetch

    def take_off(self, crowd: Hashable | None, fetch: "Fetch") -> int:
        """Gives the fetch's number."""
        if crowd is not None and self.find(crowd) is None:
            self._leaders[crowd] = fetch, self.deadline()
        self.started += 1
        return self.started - 1

    def land(self, crowd: Hashable, fetch: "Fetch") -> None:
        leader = self._leaders.get(crowd)
        if leader is not None and leader[0] is fetch:
            del self._leaders[crowd]
        remembered, key = self._uncacheable_until, hash(crowd)
        if fetch.intake.shared is not None:
            remembered.pop(key, None)
        elif fetch.is_uncacheable:
            remembered[key] = self._clock() + UNCACHEABLE_SECONDS
            remembered.move_to_end(key)
            if len(remembered) > MAX_UNCACHEABLE:
                remembered.popitem(last=False)
