"""The bytes of one client connection: back-pressure in both directions, and ways to end it."""

import asyncio
from collections.abc import AsyncGenerator, Awaitable, Sequence
from typing import NamedTuple

from proxy.access.addresses import Role
from proxy.clients.transparent import TransparentReader
from proxy.message.errors import BadRequestError
from proxy.message.reader import RequestReader
from proxy.message.target import Origin
from proxy.net.sending import until_sent, until_writable
from proxy.net.tls import Data
from proxy.net.transport import Transport
from proxy.settings.schema import Settings
from proxy.upstream.logins import Logins

MAX_UNREAD = 256 * 1024
# Closing with unread input sends a reset, which can overtake the response (RFC 9112 9.6).
LINGER_SECONDS = 5.0


class ClientGoneError(Exception):
    """The client left, or stopped reading."""

    def __init__(self, timed_out: bool = False) -> None:
        self.timed_out = timed_out


class Decrypted(NamedTuple):
    """What a connection within an intercepted tunnel has from its CONNECT."""

    origin: Origin
    user: bytes
    ip: bytes


class ClientStream:
    def __init__(
        self, transport: Transport, settings: Settings, within: Decrypted | None, transparent: bool
    ) -> None:
        self.transport = transport
        self.ip, self.role, self.guarded = b"", Role.DENIED, True
        self.within = within
        origin = within and within.origin
        self.transparent = (
            TransparentReader(transport.socket, settings, origin) if transparent else None
        )
        """Its reader, if it came in by a transparent port."""
        self.reader = self.transparent or RequestReader(settings.head_limits, origin)
        self.logins = Logins()
        self.discards_input = self.closing = self.detached = False
        self.arrivals = 0
        """How often bytes have come while a request was being served, or since it is closing."""
        self._settings = settings
        self._input_arrived: asyncio.Event | None = None
        self._linger: asyncio.TimerHandle | None = None

    @property
    def awaits_handshake(self) -> bool:
        """Whether the client began with TLS, so that it cannot be sent HTTP."""
        return self.transparent is not None and self.transparent.is_tls

    def hold_input(self) -> None:
        """Bytes or their end have arrived while a request is being served."""
        self.arrivals += 1
        if self._input_arrived is not None:
            self._input_arrived.set()
        if len(self.reader.buffer) > MAX_UNREAD:
            self.transport.pause_reading()

    async def request_body(self) -> AsyncGenerator[bytes, None]:
        try:
            while self.reader.in_body:
                if data := self.reader.take_body():
                    yield data
                elif self.reader.in_body and not await self.more_input():
                    if self.transport.input_ended:
                        raise BadRequestError("The request ended before its body did.")
                    raise BadRequestError("The request's body stopped arriving.", 408)
        finally:
            if self.reader.in_body:
                # Many clients read nothing until they have sent it all.
                self._discard_input()

    async def more_input(self) -> bool:
        """False if none will come."""
        if self.transport.input_ended:
            return False
        self.transport.resume_reading()
        self._input_arrived = asyncio.Event()
        try:
            async with asyncio.timeout(self._settings.client_timeout):
                return await self._input_arrived.wait()
        except TimeoutError:
            return False

    def write(self, pieces: Sequence[Data]) -> None:
        if not self.transport.write(pieces):
            raise ClientGoneError

    async def until_writable(self) -> None:
        patience = self._settings.longest_pause
        await _as_client(until_writable(self.transport, patience, self._upload_so_far))

    async def until_sent(self) -> None:
        patience = self._settings.longest_pause
        await _as_client(until_sent(self.transport, patience, self._upload_so_far))

    def detach(self) -> Transport:
        """Hand the connection over, with the bytes that came after the request."""
        self.detached = True
        self.transport.detach(bytes(self.reader.buffer))
        self.reader.buffer.clear()
        return self.transport

    def close(self) -> None:
        """Call it when all is sent. Further input is discarded until the client closes too."""
        transport = self.transport
        if self.closing or transport.is_closed:
            return
        self.closing = True
        if transport.input_ended or transport.resets_on_close:
            transport.close()
            return
        transport.write_eof()
        self._discard_input()
        longest = self._settings.longest_pause if self.reader.in_body else 0
        self._keep_lingering(-1, longest + LINGER_SECONDS)

    def reset(self) -> None:
        self.closing = True
        self.transport.abort()

    def lost(self) -> None:
        self.closing = True
        self.logins.end()
        if self._linger is not None:
            self._linger.cancel()

    def _discard_input(self) -> None:
        self.discards_input = True
        self.reader.buffer.clear()
        self.transport.resume_reading()

    def _keep_lingering(self, arrivals: int, seconds_left: float) -> None:
        if arrivals == self.arrivals or seconds_left <= 0:
            self.transport.close()
        else:
            self._linger = asyncio.get_running_loop().call_later(
                LINGER_SECONDS, self._keep_lingering, self.arrivals, seconds_left - LINGER_SECONDS
            )

    def _upload_so_far(self) -> int:
        return self.arrivals if self.reader.in_body else 0


async def _as_client(wait: Awaitable[None]) -> None:
    try:
        await wait
    except (ConnectionError, TimeoutError) as error:
        raise ClientGoneError(isinstance(error, TimeoutError)) from None
