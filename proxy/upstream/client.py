"""Reaches origins, directly or through the parent, over connections that it keeps for reuse."""

import asyncio
import re
import socket
import ssl
from collections.abc import AsyncIterator, Callable
from dataclasses import dataclass
from functools import partial
from typing import NamedTuple

from aiohttp import ThreadedResolver
from aiohttp.abc import AbstractResolver

from proxy.common.values import Address, Hop
from proxy.message.limits import HeadLimits
from proxy.message.parent_url import Parent
from proxy.message.request import IDEMPOTENT_METHODS, Request
from proxy.message.request_head import request_head
from proxy.message.response_reader import ResponseReader
from proxy.message.target import Origin
from proxy.net.raw import RawConnection
from proxy.upstream.dialling import Dialler
from proxy.upstream.errors import Cause, UpstreamError, connect_failure
from proxy.upstream.idle import MAX_IDLE_SECONDS, IdleConnections
from proxy.upstream.names import Names
from proxy.upstream.parent import parent_failure, parent_refusal
from proxy.upstream.protocol import OriginProtocol
from proxy.upstream.reply import OnInterim, Reply

# A request that cannot be repeated avoids a connection that the origin may be about to close.
MAX_IDLE_SECONDS_UNREPEATABLE = 1.0
# These log in the connection, not the request, so its next user would inherit the identity.
_CONNECTION_BOUND = re.compile(rb"(?:ntlm|negotiate|kerberos) ")


@dataclass(frozen=True)
class UpstreamOptions:
    via_name: bytes
    tls: ssl.SSLContext
    connect_timeout: float
    response_timeout: float
    limits: HeadLimits
    parent: Parent | None
    bypasses_parent: Callable[[Origin], bool]


class _Route(NamedTuple):
    """Requests with equal routes may use the same connection."""

    place: Origin
    guarded: bool
    tunnelled_by: Parent | None


class Upstream:
    def __init__(
        self,
        options: UpstreamOptions,
        guard: Callable[[Address], bool],
        resolver: AbstractResolver | None = None,
    ) -> None:
        self._options, self._guard = options, guard
        self._loop = asyncio.get_running_loop()
        self._names = Names(resolver or ThreadedResolver())
        self._dialler = Dialler(self._names, guard)
        self._none_busy = asyncio.Event()
        self._open: set[OriginProtocol] = set()
        self._idle = IdleConnections()
        self.busy_connections = 0

    @property
    def idle_connections(self) -> int:
        return len(self._idle)

    async def close(self) -> None:
        self._idle.stop_timer()
        for protocol in list(self._open):
            protocol.abort()
        await self._names.close()

    async def until_none_busy(self) -> None:
        while self.busy_connections:
            self._none_busy.clear()
            await self._none_busy.wait()

    async def send(
        self,
        request: Request,
        guarded: bool,
        body: AsyncIterator[bytes] | None = None,
        on_interim: OnInterim | None = None,
    ) -> Reply:
        """Raises UpstreamError, DestinationDeniedError, or whatever `body` raises."""
        origin, parent, options = request.origin, self._parent_for(request.origin), self._options
        relay = parent if origin.scheme == b"http" else None
        head = request_head(request, options.via_name, relay)
        source = parent and await self._dialler.source_beyond_parent(origin, guarded)
        repeatable = body is None and request.method in IDEMPOTENT_METHODS
        max_idle = MAX_IDLE_SECONDS if repeatable else MAX_IDLE_SECONDS_UNREPEATABLE
        credentials = request.headers.values.get(b"authorization")
        shareable = not (credentials and _CONNECTION_BOUND.search(credentials.lower()))
        route = (
            _Route(relay.origin, False, None)
            if relay
            else _Route(origin, guarded and not parent, parent)
        )
        while True:
            protocol = self._idle.take(route, max_idle)
            if route.guarded and protocol is not None and not self._guard(protocol.peer):
                # A reload has denied its address since it was dialled.
                protocol.close()
                continue
            reused = protocol is not None
            try:
                protocol = protocol or await self._connect(route)
            except UpstreamError as error:
                raise (parent_failure(error) if relay else error) from None
            self.busy_connections += 1
            reply = Reply(
                protocol,
                ResponseReader(request, options.limits),
                source or protocol.peer,
                Hop(protocol.peer.host, parent is not None),
                options.response_timeout,
                partial(self._release, route if shareable else None, protocol),
            )
            try:
                await reply.start(head, body, request.body_length is None, on_interim)
                if relay is not None and reply.response.status == 407:
                    # The client would answer with its credentials for this proxy.
                    raise parent_refusal(407)
            except BaseException as error:
                reply.close()
                closed = isinstance(error, UpstreamError) and error.cause is Cause.CLOSED
                if not (closed and reused and repeatable and not protocol.answered):
                    raise
                max_idle = -1.0
            else:
                return reply

    async def open_tunnel(self, origin: Origin, guarded: bool) -> tuple[RawConnection, Hop]:
        parent = self._parent_for(origin)
        try:
            async with asyncio.timeout(self._options.connect_timeout):
                if parent is not None and guarded:
                    await self._dialler.source_beyond_parent(origin, guarded)
                sock, peer, early = await self._dial(_Route(origin, guarded, parent))
            _, raw = await self._loop.create_connection(RawConnection, sock=sock)
        except OSError as error:
            raise connect_failure(error) from error
        raw.unread = early + raw.unread
        return raw, Hop(peer.host, parent is not None)

    def _parent_for(self, origin: Origin) -> Parent | None:
        parent = self._options.parent
        return None if parent is None or self._options.bypasses_parent(origin) else parent

    async def _dial(self, route: _Route) -> tuple[socket.socket, Address, bytes]:
        """Also gives its peer, and what the origin has sent already."""
        place, guarded, parent = route
        if parent is None:
            sock, early = await self._dialler.dial(place, guarded), b""
        else:
            sock, early = await self._dialler.dial_through(parent, place, self._options.via_name)
        try:
            return sock, Address(*sock.getpeername()[:2]), early
        except OSError:
            sock.close()
            raise UpstreamError(Cause.CLOSED, "closed the connection at once") from None

    async def _connect(self, route: _Route) -> OriginProtocol:
        options, secure = self._options, route.place.scheme == b"https"
        try:
            async with asyncio.timeout(options.connect_timeout):
                sock, peer, _ = await self._dial(route)
                _, protocol = await self._loop.create_connection(
                    partial(OriginProtocol, peer, self._forget),
                    sock=sock,
                    ssl=options.tls if secure else None,
                    server_hostname=route.place.host.rstrip(".") if secure else None,
                )
        except OSError as error:
            raise connect_failure(error) from None
        if protocol.is_open:
            self._open.add(protocol)
        return protocol

    def _release(self, route: _Route | None, protocol: OriginProtocol, reusable: bool) -> None:
        """Without a route, no other request may use it."""
        self.busy_connections -= 1
        if not self.busy_connections:
            self._none_busy.set()
        if reusable and route and protocol.is_open:
            self._idle.keep(route, protocol)
        elif reusable or protocol.switched is not None:
            protocol.close()
        else:
            protocol.abort()

    def _forget(self, protocol: OriginProtocol) -> None:
        self._open.discard(protocol)
        self._idle.forget(protocol)
