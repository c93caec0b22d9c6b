"""Tunnels, for CONNECT and after a 101: bytes are copied both ways and never looked at.

Each direction ends by itself (half-close), and a failure on one side is a reset on the other.
"""

import asyncio

from proxy.caching.decision import OTHER_METHOD
from proxy.clients.exchange import Exchange
from proxy.clients.stream import ClientGoneError
from proxy.fetching.services import Services
from proxy.net.raw import RawConnection
from proxy.net.sockets import reset_on_close
from proxy.observe.transaction import TIMEDOUT, TUNNEL
from proxy.serving import local
from proxy.upstream.errors import DestinationDeniedError, UpstreamError

ESTABLISHED = b"HTTP/1.1 200 Connection established\r\n"


async def connect(services: Services, exchange: Exchange) -> None:
    exchange.result = TUNNEL
    try:
        origin, exchange.hop = await services.upstream.open_tunnel(
            exchange.request.origin, exchange.stream.guarded
        )
    except DestinationDeniedError:
        local.deny_destination(exchange)
    except UpstreamError as error:
        services.recorder.upstream_errors[error.cause] += 1
        local.report_failure(exchange, OTHER_METHOD, error)
    else:
        await run_tunnel(services, exchange, 200, ESTABLISHED, origin)


async def connect_answered(services: Services, exchange: Exchange) -> None:
    """For a CONNECT that has had its 200, so that only a reset can tell of a failure."""
    exchange.result = TUNNEL
    if services.offline.on:
        raise ClientGoneError
    try:
        origin, exchange.hop = await services.upstream.open_tunnel(
            exchange.request.origin, exchange.stream.guarded
        )
    except (DestinationDeniedError, UpstreamError) as error:
        if isinstance(error, UpstreamError):
            services.recorder.upstream_errors[error.cause] += 1
        raise ClientGoneError from error
    await _join(services, exchange, origin)


async def run_tunnel(
    services: Services, exchange: Exchange, status: int, head: bytes, origin: RawConnection
) -> None:
    """Send `head` to the client, then join it to the origin until both have ended."""
    try:
        exchange.send_switch(status, head)
        await exchange.stream.drain()
    except BaseException:
        origin.transport.abort()
        raise
    await _join(services, exchange, origin)


async def _join(services: Services, exchange: Exchange, origin: RawConnection) -> None:
    ends = client_end, origin_end = _End(exchange.stream.detach()), _End(origin)
    client_end.peer, origin_end.peer = origin_end, client_end
    services.recorder.open_tunnels += 1
    try:
        for end in ends:
            end.start()
        if not await _wait_until_closed(ends, services.settings.tunnel_timeout):
            exchange.suffix = TIMEDOUT
    finally:
        services.recorder.open_tunnels -= 1
        exchange.sent += origin_end.received
        for end in ends:
            if not end.closed.done():
                reset_on_close(end.transport)
                end.transport.abort()


async def _wait_until_closed(ends: tuple["_End", "_End"], max_idle: float) -> bool:
    loop = asyncio.get_running_loop()
    while (left := max(end.last_active for end in ends) + max_idle - loop.time()) > 0:
        _, still_open = await asyncio.wait([end.closed for end in ends], timeout=left)
        if not still_open:
            return True
    return False


class _End(asyncio.Protocol):
    peer: "_End"

    def __init__(self, raw: RawConnection) -> None:
        self._raw = raw
        self._loop = asyncio.get_running_loop()
        self._ended = False
        self.transport = raw.transport
        self.received = 0
        self.last_active = self._loop.time()
        self.closed: asyncio.Future[None] = self._loop.create_future()
        if not raw.lost:
            self.transport.set_protocol(self)
            self._resume_reading()

    def start(self) -> None:
        """Pass on what happened before the tunnel was there."""
        raw = self._raw
        self.data_received(raw.unread)
        raw.unread = b""
        if raw.ended:
            self.eof_received()
        if raw.lost:
            self.connection_lost(None if raw.ended else ConnectionResetError())

    def data_received(self, data: bytes) -> None:
        self.last_active = self._loop.time()
        if data and not self.peer.transport.is_closing():
            self.received += len(data)
            self.peer.transport.write(data)

    def eof_received(self) -> bool:
        self._ended = True
        peer = self.peer
        if peer._ended or peer.transport.is_closing() or not peer.transport.can_write_eof():
            self.transport.close()
            peer.transport.close()
        else:
            peer.transport.write_eof()
        return True

    def pause_writing(self) -> None:
        if not self.peer.transport.is_closing():
            self.peer.transport.pause_reading()

    def resume_writing(self) -> None:
        self.last_active = self._loop.time()
        self.peer._resume_reading()

    def connection_lost(self, exc: Exception | None) -> None:
        if exc is not None and not self._ended:
            reset_on_close(self.peer.transport)
        self.peer.transport.close()
        self.closed.set_result(None)

    def _resume_reading(self) -> None:
        if not (self._ended or self._raw.ended or self.transport.is_closing()):
            self.transport.resume_reading()
