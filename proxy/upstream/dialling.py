"""Opens sockets, directly or through the parent, and says where an origin is.

A guarded client's socket is made only for a permitted address. The check thus sees the address
really dialled, whatever name or literal led to it.
"""

import asyncio
import socket
from collections import OrderedDict
from collections.abc import Callable, Sequence
from contextlib import suppress

import aiohappyeyeballs
from aiohappyeyeballs import AddrInfoType

from proxy.common.values import Address
from proxy.message.parent_url import Parent
from proxy.message.target import Origin
from proxy.upstream.errors import (
    DestinationDeniedError,
    UpstreamError,
    connect_failure,
)
from proxy.upstream.names import Names
from proxy.upstream.parent import ask_for_tunnel, parent_failure

NEXT_ADDRESS_DELAY = 0.25
# Behind a parent, outside names often do not resolve, or take long to fail.
LOOKUP_SECONDS = 1.0
SECONDS_TO_REMEMBER = 300.0
MAX_REMEMBERED = 1024


class Dialler:
    def __init__(self, names: Names, guard: Callable[[Address], bool]) -> None:
        self._names = names
        self._guard = guard
        self._loop = asyncio.get_running_loop()
        self._sources: OrderedDict[Address, tuple[Address, float]] = OrderedDict()

    def _guarded_socket(self, address: AddrInfoType) -> socket.socket:
        family, kind, protocol, _, peer = address
        if not self._guard(Address(peer[0], peer[1])):
            raise DestinationDeniedError
        return socket.socket(family, kind, protocol)

    async def dial(self, origin: Origin, guarded: bool) -> socket.socket:
        """Raises OSError or UpstreamError."""
        addresses: Sequence[AddrInfoType] = [
            (socket.AF_INET6, socket.SOCK_STREAM, socket.IPPROTO_TCP, "", (host, origin.port, 0, 0))
            if ":" in host
            else (socket.AF_INET, socket.SOCK_STREAM, socket.IPPROTO_TCP, "", (host, origin.port))
            for host in await self._names.addresses_of(origin.host)
        ]
        return await aiohappyeyeballs.start_connection(
            addresses,
            happy_eyeballs_delay=NEXT_ADDRESS_DELAY,
            socket_factory=self._guarded_socket if guarded else None,
        )

    async def dial_through(
        self, parent: Parent, origin: Origin, via: bytes
    ) -> tuple[socket.socket, bytes]:
        """Also gives what the origin has sent already. Raises UpstreamError."""
        try:
            sock = await self.dial(parent.origin, guarded=False)
        except (OSError, UpstreamError) as error:
            is_named = isinstance(error, UpstreamError)
            raise parent_failure(error if is_named else connect_failure(error)) from None
        try:
            fields = b"Via: 1.1 %b\r\n%b" % (via, parent.authorization)
            return sock, await ask_for_tunnel(sock, origin, fields)
        except BaseException as error:
            sock.close()
            if isinstance(error, OSError):
                raise parent_failure("broke the connection") from None
            raise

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
