"""Which origins are down, so that requests with a usable copy do not each wait to find out.

An origin is down once it has kept such a request waiting for nothing. A failure that comes at once
is not remembered, since asking again costs nothing. Any answer to any request ends an outage.
"""

import asyncio
from collections import OrderedDict
from contextlib import suppress
from dataclasses import dataclass, field, replace
from math import inf

from proxy.caching.decision import OUTAGE_STATUSES
from proxy.common.switch import Switch
from proxy.message.request import Request
from proxy.upstream.client import Upstream
from proxy.upstream.errors import DestinationDeniedError, UpstreamError

MAX_ORIGINS = 256
MAX_LATE_FETCHES = 64
SECONDS_TO_WATCH = 300.0
# These are multiples of the timeout. With the default, pip's own 15 seconds are never reached.
_LONGEST_WAIT = 2.5
_LONGEST_AT_END = 2.0
_COSTLY_FAILURE = 0.25
_BETWEEN_PROBES = 0.5


@dataclass(eq=False)
class _Origin:
    needed: float = -inf
    answered: float = -inf
    slowness: float = 0.0
    """The seconds that its slower answers have taken of late."""
    down_since: float | None = None
    watch: asyncio.Task[None] | None = None
    late: dict[asyncio.Task[None], float] = field(default_factory=dict)
    """Fetches that no client waits for any more, and when each began."""


class Outages:
    """Its times are on the event loop's clock."""

    def __init__(self, upstream: Upstream, offline: Switch, timeout: float) -> None:
        self.now = asyncio.get_running_loop().time
        self._upstream, self._offline, self._timeout = upstream, offline, timeout
        self._origins: OrderedDict[bytes, _Origin] = OrderedDict()
        self._watches: set[asyncio.Task[None]] = set()

    def patience(self, request: Request) -> float:
        """How long to wait for its origin with a usable copy in hand. 0 while that is down."""
        origin = self._origin_of(request)
        origin.needed = self.now()
        if origin.down_since is not None:
            return 0.0
        return min(max(self._timeout, 2 * origin.slowness), _LONGEST_WAIT * self._timeout)

    def longest_wait(self, request: Request) -> float:
        """For a request that its client can do without. 0 while its origin is down."""
        return _LONGEST_WAIT * self._timeout if self.patience(request) else 0.0

    def is_swamped(self, request: Request) -> bool:
        """Whether it is down, and has enough fetches waiting for it."""
        origin = self._origin_of(request)
        return origin.down_since is not None and len(origin.late) >= MAX_LATE_FETCHES

    def note_answer(self, request: Request, status: int, began: float) -> None:
        if status not in OUTAGE_STATUSES:
            origin, now = self._origin_of(request), self.now()
            origin.answered, origin.down_since = now, None
            origin.slowness = max(now - began, origin.slowness / 2)

    def note_failure(self, request: Request, guarded: bool, began: float) -> None:
        origin = self._origin_of(request)
        is_costly = self.now() - began >= _COSTLY_FAILURE * self._timeout
        # If it has answered others meanwhile, only this URL is slow.
        if is_costly and origin.answered < began and origin.down_since is None:
            origin.down_since = began
            if origin.watch is None:
                origin.watch = asyncio.create_task(self._watch(origin, request, guarded))
                self._watches.add(origin.watch)
                origin.watch.add_done_callback(self._watches.discard)

    def note_late(self, request: Request, fetch: asyncio.Task[None], began: float) -> None:
        late = self._origin_of(request).late
        late[fetch] = began
        fetch.add_done_callback(late.pop)

    async def settle(self) -> None:
        """Wait for the late fetches of origins that took the request, and may be merely slow."""
        while self._upstream.busy_connections:
            beginnings = {
                fetch: began if origin.down_since is None else origin.down_since
                for origin in self._origins.values()
                for fetch, began in origin.late.items()
            }
            left = max(beginnings.values(), default=-inf) - self.now()
            if (left := left + _LONGEST_AT_END * self._timeout) <= 0:
                return
            await asyncio.wait(beginnings, timeout=left, return_when=asyncio.FIRST_COMPLETED)

    async def close(self) -> None:
        for watch in self._watches:
            watch.cancel()
        await asyncio.gather(*self._watches, return_exceptions=True)

    def _origin_of(self, request: Request) -> _Origin:
        origins, name = self._origins, request.origin.prefix
        if name in origins:
            origins.move_to_end(name)
        else:
            if len(origins) >= MAX_ORIGINS:
                origins.popitem(last=False)[1].down_since = None
            origins[name] = _Origin()
        return origins[name]

    async def _watch(self, origin: _Origin, request: Request, guarded: bool) -> None:
        """The probes overlap, since one that went into the void says nothing of the time since."""
        probe = replace(request, method=b"HEAD", headers=request.headers.only({b"user-agent"}))
        async with asyncio.TaskGroup() as probes:
            while True:
                await asyncio.sleep(_BETWEEN_PROBES * self._timeout)
                if self.now() - origin.needed > SECONDS_TO_WATCH or self._offline.on:
                    origin.down_since = None
                if origin.down_since is None:
                    origin.watch = None
                    return
                probes.create_task(self._probe(probe, guarded))

    async def _probe(self, request: Request, guarded: bool) -> None:
        began = self.now()
        with suppress(UpstreamError, DestinationDeniedError, TimeoutError):
            async with asyncio.timeout(_LONGEST_WAIT * self._timeout):
                reply = await self._upstream.send(request, guarded)
            reply.close()
            self.note_answer(request, reply.response.status, began)
