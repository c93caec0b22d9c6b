"""Connections to origins that wait for another request.

An origin may close one just as a request is sent on it. A request that can be repeated then goes
again. Any other takes only a connection that its origin has promised to keep.
"""

import asyncio
from collections.abc import Hashable

from msgspec import Struct

from proxy.upstream.connection import OriginConnection

MAX_IDLE_CONNECTIONS = 1024
MAX_IDLE_SECONDS = 30.0
# Something on the way may not know of the promise.
MAX_IDLE_SECONDS_UNREPEATABLE = 1.0
_MARGIN_SECONDS = 1.0


class _Wait(Struct, frozen=True, gc=False):
    route: Hashable
    since: float
    promised: int | None


class IdleConnections:
    def __init__(self) -> None:
        self._loop = asyncio.get_running_loop()
        self._by_route: dict[Hashable, list[OriginConnection]] = {}
        self._waits: dict[OriginConnection, _Wait] = {}
        """The longest idle first."""
        self._timer: asyncio.TimerHandle | None = None

    def __len__(self) -> int:
        return len(self._waits)

    def keep(self, route: Hashable, connection: OriginConnection, promised: int | None) -> None:
        """`promised` is the timeout in the origin's Keep-Alive."""
        self._by_route.setdefault(route, []).append(connection)
        self._waits[connection] = _Wait(route, self._loop.time(), promised)
        if len(self._waits) > MAX_IDLE_CONNECTIONS:
            next(iter(self._waits)).close()
        if self._timer is None:
            self._timer = self._loop.call_later(MAX_IDLE_SECONDS, self._close_expired)

    def take(self, route: Hashable, repeatable: bool) -> OriginConnection | None:
        """The one used last, so that those that are not needed expire."""
        if (waiting := self._by_route.get(route)) is None:
            return None
        connection = waiting.pop()
        if not waiting:
            del self._by_route[route]
        wait = self._waits.pop(connection)
        if (promised := wait.promised) is None:
            is_safe = repeatable
        else:
            idle = self._loop.time() - wait.since
            is_safe = idle < max(promised - _MARGIN_SECONDS, promised / 2) and (
                repeatable or (idle < MAX_IDLE_SECONDS_UNREPEATABLE and not connection.was_paused)
            )
        if is_safe:
            return connection
        # A new one will take its place.
        connection.close()
        return None

    def forget(self, connection: OriginConnection) -> None:
        """Call it whenever one closes."""
        if (wait := self._waits.pop(connection, None)) is not None:
            self._by_route[wait.route].remove(connection)
            if not self._by_route[wait.route]:
                del self._by_route[wait.route]

    def stop_timer(self) -> None:
        if self._timer is not None:
            self._timer.cancel()

    def _close_expired(self) -> None:
        self._timer = None
        for connection, wait in list(self._waits.items()):
            if (left := wait.since + MAX_IDLE_SECONDS - self._loop.time()) > 0:
                self._timer = self._loop.call_later(left, self._close_expired)
                return
            connection.close()
