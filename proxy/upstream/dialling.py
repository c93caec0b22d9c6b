"""Opens connections, directly or through the parent, and says where an origin is.

A guarded client's socket is made only for a permitted address. The check thus sees the address
really dialled, whatever name or literal led to it.
"""

import asyncio
import socket
import ssl
from collections import OrderedDict
from collections.abc import Callable, Sequence
from contextlib import suppress

import aiohappyeyeballs
from aiohappyeyeballs import AddrInfoType
from msgspec import Struct

from proxy.common.values import Address, plain_address
from proxy.message.parent_url import Parent
from proxy.message.target import Origin
from proxy.net.handshake import start_tls
from proxy.net.tls import TlsSession
from proxy.net.transport import Transport
from proxy.upstream.errors import Cause, DestinationDeniedError, UpstreamError, connect_failure
from proxy.upstream.loops import Loops
from proxy.upstream.names import Names
from proxy.upstream.parent import ask_for_tunnel, parent_failure

NEXT_ADDRESS_DELAY = 0.25
# With another address in hand, a handshake that takes longer is given up.
HANDSHAKE_SECONDS = 5.0
# Behind a parent, outside names often do not resolve, or take long to fail.
LOOKUP_SECONDS = 1.0
SECONDS_TO_REMEMBER = 300.0
MAX_REMEMBERED = 1024


class Route(Struct, frozen=True, gc=False):
    """Requests with equal routes may use the same connection."""

    place: Origin
    guarded: bool
    tunnelled_by: Parent | None


class Dialler:
    def __init__(
        self,
        names: Names,
        guard: Callable[[Address], bool],
        tls: ssl.SSLContext,
        via_name: bytes,
        timeout: float,
        loops: Loops,
    ) -> None:
        self._names, self._guard, self._tls, self._loops = names, guard, tls, loops
        self._via_name, self._timeout = via_name, timeout
        self._loop = asyncio.get_running_loop()
        self._sources: OrderedDict[Address, tuple[Address, float]] = OrderedDict()

    async def connect(self, route: Route) -> tuple[Transport, Address]:
        """Also gives its peer. Raises UpstreamError or DestinationDeniedError."""
        try:
            async with asyncio.timeout(self._timeout):
                if route.tunnelled_by is None:
                    return await self._connect_directly(route.place, route.guarded)
                return await self._connect_through(route.tunnelled_by, route.place)
        except DestinationDeniedError:
            raise
        except OSError as error:
            raise connect_failure(error) from None

    async def source_beyond_parent(self, origin: Origin, guarded: bool) -> Address:
        """The parent does the dialling, so this goes by what the name means here, if anything."""
        name = Address(origin.host, origin.port)
        source, until = self._sources.pop(name, (name, 0.0))
        if until <= self._loop.time():
            found = []
            with suppress(UpstreamError, TimeoutError):
                async with asyncio.timeout(LOOKUP_SECONDS):
                    found = await self._names.addresses_of(origin.host)
            source = min([Address(host, origin.port) for host in found] or [name], key=self._guard)
            until = self._loop.time() + SECONDS_TO_REMEMBER
        self._sources[name] = source, until
        if len(self._sources) > MAX_REMEMBERED:
            self._sources.popitem(last=False)
        if guarded and not self._guard(source):
            raise DestinationDeniedError
        return source

    async def _connect_directly(self, origin: Origin, guarded: bool) -> tuple[Transport, Address]:
        first_failure: UpstreamError | None = None
        hosts = await self._names.addresses_of(origin.host)
        hosts = self._loops.leading_elsewhere(origin.host, hosts, origin.port)
        while True:
            try:
                sock, peer = await self._dial(hosts, origin.port, guarded)
            except OSError as error:
                raise (first_failure.copy() if first_failure else error) from None
            others = [host for host in hosts if plain_address(host) != plain_address(peer.host)]
            patience = min(HANDSHAKE_SECONDS, self._timeout / len(hosts)) if others else None
            try:
                async with asyncio.timeout(patience):
                    return await self._opened(sock, origin), peer
            except OSError as error:
                first_failure = first_failure or connect_failure(error)
                if not 0 < len(others) < len(hosts):
                    raise first_failure.copy() from None
            self._names.prefer(origin.host, hosts := others)

    async def _connect_through(self, parent: Parent, origin: Origin) -> tuple[Transport, Address]:
        try:
            hosts = await self._names.addresses_of(parent.origin.host)
            sock, peer = await self._dial(hosts, parent.origin.port, guarded=False)
        except (OSError, UpstreamError) as error:
            is_named = isinstance(error, UpstreamError)
            raise parent_failure(error if is_named else connect_failure(error)) from None
        try:
            fields = b"Via: 1.1 %b\r\n%b" % (self._via_name, parent.authorization)
            early = await ask_for_tunnel(sock, origin, fields)
        except BaseException as error:
            sock.close()
            if isinstance(error, OSError):
                raise parent_failure("broke the connection") from None
            raise
        return await self._opened(sock, origin, early), peer

    async def _opened(self, sock: socket.socket, origin: Origin, early: bytes = b"") -> Transport:
        transport = Transport(sock)
        transport.detach(early)
        if origin.scheme == b"https":
            await start_tls(transport, TlsSession(self._tls, origin.host.rstrip(".")))
        return transport

    async def _dial(
        self, hosts: Sequence[str], port: int, guarded: bool
    ) -> tuple[socket.socket, Address]:
        addresses: Sequence[AddrInfoType] = [
            (socket.AF_INET6, socket.SOCK_STREAM, socket.IPPROTO_TCP, "", (host, port, 0, 0))
            if ":" in host
            else (socket.AF_INET, socket.SOCK_STREAM, socket.IPPROTO_TCP, "", (host, port))
            for host in hosts
        ]
        sock = await aiohappyeyeballs.start_connection(
            addresses,
            happy_eyeballs_delay=NEXT_ADDRESS_DELAY,
            socket_factory=self._guarded_socket if guarded else None,
        )
        try:
            return sock, Address(*sock.getpeername()[:2])
        except OSError:
            sock.close()
            raise UpstreamError(Cause.CLOSED, "closed the connection at once") from None

    def _guarded_socket(self, address: AddrInfoType) -> socket.socket:
        family, kind, protocol, _, peer = address
        if not self._guard(Address(peer[0], peer[1])):
            raise DestinationDeniedError
        return socket.socket(family, kind, protocol)
