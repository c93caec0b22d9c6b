"""Reaches origins, directly or through the parent, over connections that it keeps for reuse."""

import asyncio
import ssl
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

from proxy.common.values import Address, Hop
from proxy.message.limits import HeadLimits
from proxy.message.parent_url import Parent
from proxy.message.request import IDEMPOTENT_METHODS, Request
from proxy.message.request_head import request_head
from proxy.message.response import Response
from proxy.message.response_head import idle_timeout
from proxy.message.response_reader import ResponseReader
from proxy.message.target import Origin
from proxy.net.transport import Transport
from proxy.upstream.connection import OriginConnection
from proxy.upstream.dialling import Dialler, Route
from proxy.upstream.errors import Cause, UpstreamError
from proxy.upstream.idle import IdleConnections
from proxy.upstream.logins import Login
from proxy.upstream.loops import Loops
from proxy.upstream.names import Names
from proxy.upstream.parent import parent_failure, parent_refusal
from proxy.upstream.reply import OnInterim, Reply
from proxy.upstream.resolver import Resolve
from proxy.upstream.upload import BodySource


@dataclass(frozen=True)
class UpstreamOptions:
    via_name: bytes
    tls: ssl.SSLContext
    connect_timeout: float
    response_timeout: float
    limits: HeadLimits
    parent: Parent | None
    bypasses_parent: Callable[[Origin], bool]


class Upstream:
    def __init__(
        self,
        options: UpstreamOptions,
        guard: Callable[[Address], bool],
        resolve: Resolve,
        loops: Loops,
    ) -> None:
        self.loops = loops
        self._options, self._guard = options, guard
        self._names = Names(resolve)
        self._dialler = Dialler(
            self._names, guard, options.tls, options.via_name, options.connect_timeout, loops
        )
        self._none_busy = asyncio.Event()
        self._open: set[OriginConnection] = set()
        self._idle = IdleConnections()
        self.busy_connections = 0

    @property
    def idle_connections(self) -> int:
        return len(self._idle)

    async def close(self) -> None:
        self._idle.stop_timer()
        for connection in list(self._open):
            connection.close()
        await self._names.close()

    async def until_none_busy(self) -> None:
        while self.busy_connections:
            self._none_busy.clear()
            await self._none_busy.wait()

    async def send(
        self,
        request: Request,
        guarded: bool,
        body: BodySource | None = None,
        on_interim: OnInterim | None = None,
        login: Login | None = None,
    ) -> Reply:
        """Raises UpstreamError, DestinationDeniedError, or whatever `body` raises."""
        origin, options = request.origin, self._options
        parent = options.parent and self._parent_for(origin)
        relay = parent if origin.scheme == b"http" else None
        head = request_head(request, options.via_name, relay)
        source = parent and await self._dialler.source_beyond_parent(origin, guarded)
        repeatable = body is None and request.method in IDEMPOTENT_METHODS
        route = (
            Route(relay.origin, False, None)
            if relay
            else Route(origin, guarded and not parent, parent)
        )
        connection = login.take() if login else self._idle.take(route, repeatable)
        if route.guarded and connection is not None and not self._guard(connection.peer):
            # A reload has denied its address since it was dialled.
            connection.close()
            connection = None
        while True:
            connection = connection or await self._connect(route, parent, relay)
            may_repeat = repeatable and not connection.is_new
            self.busy_connections += 1
            reply = Reply(
                connection,
                ResponseReader(request, options.limits, connection.is_new),
                source or connection.peer,
                options.response_timeout,
                partial(self._release, route, login),
            )
            try:
                await reply.start(head, body, request.body_length is None, on_interim)
                if relay is not None and reply.response.status == 407:
                    # The client would answer with its credentials for this proxy.
                    raise parent_refusal(407)
            except BaseException as error:
                reply.close()
                closed = isinstance(error, UpstreamError) and error.cause is Cause.CLOSED
                if not (closed and may_repeat and not connection.received):
                    raise
            else:
                # Some servers say 408 as they close an idle connection (RFC 9110 15.5.9).
                if not (may_repeat and reply.response.status == 408):
                    return reply
                connection.close()
                reply.close()
            connection = None

    async def open_tunnel(self, origin: Origin, guarded: bool) -> tuple[Transport, Hop]:
        parent = self._parent_for(origin)
        if parent is not None and guarded:
            await self._dialler.source_beyond_parent(origin, guarded)
        transport, peer = await self._dialler.connect(Route(origin, guarded, parent))
        return transport, Hop(peer.host, parent is not None)

    def _parent_for(self, origin: Origin) -> Parent | None:
        parent = self._options.parent
        return None if parent is None or self._options.bypasses_parent(origin) else parent

    async def _connect(
        self, route: Route, parent: Parent | None, relay: Parent | None
    ) -> OriginConnection:
        try:
            transport, peer = await self._dialler.connect(route)
        except UpstreamError as error:
            raise (parent_failure(error) if relay else error) from None
        connection = OriginConnection(transport, peer, parent is not None, self._forget)
        self._open.add(connection)
        return connection

    def _release(
        self, route: Route, login: Login | None, connection: OriginConnection, last: Response | None
    ) -> None:
        self.busy_connections -= 1
        if not self.busy_connections:
            self._none_busy.set()
        connection.end_use()
        if last is None or connection.failure is not None or not connection.transport.can_write:
            connection.close()
        elif login is not None:
            login.keep(connection)
        else:
            self._idle.keep(route, connection, idle_timeout(last))

    def _forget(self, connection: OriginConnection) -> None:
        self._open.discard(connection)
        self._idle.forget(connection)
