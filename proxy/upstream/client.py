"""Reaches origins. aiohttp resolves, dials, does TLS and parses responses.

Guarded requests have a pool of their own, whose sockets are made only for permitted addresses.
The check thus sees the address really dialled, whatever name or literal led to it.
"""

import asyncio
import re
import socket
import ssl
from collections.abc import AsyncIterator, Callable, Hashable
from dataclasses import dataclass
from functools import lru_cache, partial
from typing import cast

import aiohttp
from aiohttp.abc import AbstractResolver
from yarl import URL

from proxy.message.limits import HeadLimits
from proxy.message.parent_url import Parent
from proxy.message.request import IDEMPOTENT_METHODS, Request
from proxy.message.target import Origin
from proxy.upstream.dialling import NEXT_ADDRESS_DELAY, Dialler
from proxy.upstream.errors import (
    Cause,
    UpstreamError,
    connect_failure,
    dns_failure,
)
from proxy.upstream.idle import MAX_IDLE_SECONDS, IdleConnections
from proxy.upstream.parent import parent_failure, parent_refusal
from proxy.upstream.pools import Pool, TunnelledPool
from proxy.upstream.protocol import OriginProtocol
from proxy.upstream.raw import RawConnection
from proxy.upstream.reply import OnInterim, Reply
from proxy.upstream.wire import request_head
from proxy.values import Address, Hop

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


class Upstream:
    def __init__(
        self,
        options: UpstreamOptions,
        guard: Callable[[Address], bool],
        resolver: AbstractResolver | None = None,
    ) -> None:
        self._options, self._guard = options, guard
        self._loop = asyncio.get_running_loop()
        resolver = resolver or aiohttp.ThreadedResolver()
        self._dialler = Dialler(resolver, guard)
        protocol = partial(OriginProtocol, self._loop, options.limits, self._forget)
        common = {
            "ssl": options.tls,
            "resolver": resolver,
            "happy_eyeballs_delay": NEXT_ADDRESS_DELAY,
        }
        self._pools = {
            False: Pool(protocol, **common),
            True: Pool(protocol, socket_factory=self._dialler.guarded_socket, **common),
        }
        self._tunnelled = TunnelledPool(protocol, self._tunnel_for_tls, **common)
        self._none_busy = asyncio.Event()
        self._timeouts = aiohttp.ClientTimeout()
        self._destination = lru_cache(maxsize=1024)(self._describe_destination)
        self._idle = IdleConnections()
        self.busy_connections = 0

    @property
    def idle_connections(self) -> int:
        return len(self._idle)

    async def close(self) -> None:
        self._idle.close()
        for pool in (*self._pools.values(), self._tunnelled):
            await pool.close()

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
        origin, parent = request.origin, self._parent_for(request.origin)
        reader = parent if origin.scheme == b"http" else None
        head = request_head(request, self._options.via_name, reader)
        source = parent and await self._dialler.source_beyond_parent(origin, guarded)
        repeatable = body is None and request.method in IDEMPOTENT_METHODS
        max_idle = MAX_IDLE_SECONDS if repeatable else MAX_IDLE_SECONDS_UNREPEATABLE
        credentials = request.headers.values.get(b"authorization", b"").lower()
        shareable = not (credentials and _CONNECTION_BOUND.search(credentials))
        pool, place = self._pools[guarded], origin
        if parent is not None:
            pool, place = (
                (self._pools[False], parent.origin) if reader else (self._tunnelled, origin)
            )
        route = (pool, place.prefix)
        while True:
            protocol = self._idle.take(route, max_idle)
            if guarded and not parent and protocol is not None and not self._guard(protocol.peer):
                # A reload has denied its address since it was dialled.
                protocol.connection.close()
                continue
            reused = protocol is not None
            try:
                protocol = await self._connect(pool, place) if protocol is None else protocol
            except UpstreamError as error:
                raise (parent_failure(error) if reader else error) from None
            self.busy_connections += 1
            release = partial(self._release, route if shareable else None, protocol)
            hop, timeout = (
                Hop(protocol.peer.host, parent is not None),
                self._options.response_timeout,
            )
            reply = Reply(protocol, source or protocol.peer, hop, timeout, release)
            try:
                await reply.start(request, head, body, on_interim)
                if reader is not None and reply.response.status == 407:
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
        parent, early = self._parent_for(origin), b""
        try:
            async with asyncio.timeout(self._options.connect_timeout):
                if parent is None:
                    sock = await self._dialler.dial(origin, guarded)
                else:
                    if guarded:
                        await self._dialler.source_beyond_parent(origin, guarded)
                    via = self._options.via_name
                    sock, early = await self._dialler.dial_through(parent, origin, via)
            transport, raw = await self._loop.create_connection(RawConnection, sock=sock)
        except OSError as error:
            raise connect_failure(error) from error
        raw.unread = early + raw.unread
        peer = _peer_of(transport)
        if peer is None:
            transport.close()
            raise UpstreamError(Cause.CLOSED, "closed the connection at once")
        return raw, Hop(peer.host, parent is not None)

    def _parent_for(self, origin: Origin) -> Parent | None:
        parent = self._options.parent
        return None if parent is None or self._options.bypasses_parent(origin) else parent

    async def _tunnel_for_tls(self, origin: Origin) -> socket.socket:
        parent = self._options.parent
        assert parent is not None
        return (await self._dialler.dial_through(parent, origin, self._options.via_name))[0]

    def _describe_destination(self, prefix: bytes) -> aiohttp.ClientRequest:
        return aiohttp.ClientRequest("GET", URL(prefix.decode(), encoded=True), loop=self._loop)

    async def _connect(self, pool: Pool, origin: Origin) -> OriginProtocol:
        try:
            async with asyncio.timeout(self._options.connect_timeout):
                connection = await pool.connect(
                    self._destination(origin.prefix), [], self._timeouts
                )
        except aiohttp.ClientConnectorDNSError as error:
            raise dns_failure(error.os_error) from error
        except aiohttp.InvalidURL as error:
            raise dns_failure(error) from error
        except (OSError, aiohttp.ClientError) as error:
            cause = error.__cause__ if isinstance(error.__cause__, OSError) else error
            raise connect_failure(cause) from None
        protocol = cast(OriginProtocol, connection.protocol)
        if (peer := _peer_of(protocol.transport)) is None:
            connection.close()
            raise UpstreamError(Cause.CLOSED, "closed the connection without a response")
        protocol.connection, protocol.peer = connection, peer
        return protocol

    def _release(self, route: Hashable | None, protocol: OriginProtocol, clean: bool) -> None:
        """Without a route, no other request may use it."""
        self.busy_connections -= 1
        if not self.busy_connections:
            self._none_busy.set()
        if clean and route and protocol.is_reusable:
            self._idle.keep(route, protocol)
            return
        protocol.watchdog.stop()
        if not clean and protocol.switched is None:
            # close() would wait for a stalled origin to take the rest of an upload.
            protocol.abort()
        protocol.connection.close()

    def _forget(self, protocol: OriginProtocol) -> None:
        if self._idle.forget(protocol):
            protocol.connection.close()


def _peer_of(transport: asyncio.BaseTransport | None) -> Address | None:
    """None if the connection has already gone."""
    peer = None if transport is None else transport.get_extra_info("peername")
    return None if peer is None else Address(peer[0], peer[1])
