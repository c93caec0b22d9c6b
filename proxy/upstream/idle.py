"""Connections to origins that wait for another request."""

import asyncio
from collections.abc import Hashable

from proxy.upstream.protocol import OriginProtocol

MAX_IDLE_CONNECTIONS = 1024
MAX_IDLE_SECONDS = 30.0


class IdleConnections:
    def __init__(self) -> None:
        self._loop = asyncio.get_running_loop()
        self._by_route: dict[Hashable, dict[OriginProtocol, None]] = {}
        self._route_of: dict[OriginProtocol, Hashable] = {}
        """The longest idle first."""
        self._timer: asyncio.TimerHandle | None = None

    def __len__(self) -> int:
        return len(self._route_of)

    def keep(self, route: Hashable, protocol: OriginProtocol) -> None:
        protocol.idle_since = self._loop.time()
        self._by_route.setdefault(route, {})[protocol] = None
        self._route_of[protocol] = route
        if len(self._route_of) > MAX_IDLE_CONNECTIONS:
            self._close_oldest()
        if self._timer is None:
            self._timer = self._loop.call_later(MAX_IDLE_SECONDS, self._close_expired)

    def take(self, route: Hashable, max_idle: float) -> OriginProtocol | None:
        """The one used last, so that those that are not needed expire."""
        while waiting := self._by_route.get(route):
            protocol = next(reversed(waiting))
            self.forget(protocol)
            is_recent = self._loop.time() - protocol.idle_since <= max_idle
            if is_recent and protocol.is_open:
                return protocol
            protocol.close()
        return None

    def forget(self, protocol: OriginProtocol) -> None:
        if (route := self._route_of.pop(protocol, None)) is not None:
            del self._by_route[route][protocol]
            if not self._by_route[route]:
                del self._by_route[route]

    def _close_oldest(self) -> None:
        protocol = next(iter(self._route_of))
        self.forget(protocol)
        protocol.close()

    def stop_timer(self) -> None:
        if self._timer is not None:
            self._timer.cancel()

    def _close_expired(self) -> None:
        self._timer = None
        while self._route_of:
            since = next(iter(self._route_of)).idle_since
            if (left := since + MAX_IDLE_SECONDS - self._loop.time()) > 0:
                self._timer = self._loop.call_later(left, self._close_expired)
                return
            self._close_oldest()
