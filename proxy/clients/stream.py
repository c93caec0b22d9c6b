"""The bytes of one client connection: back-pressure in both directions, and ways to end it."""

import asyncio
from collections.abc import AsyncIterator, Sequence
from typing import NamedTuple

from proxy.message.errors import BadRequestError
from proxy.message.limits import HeadLimits
from proxy.message.reader import RequestReader
from proxy.message.target import Origin
from proxy.net.raw import RawConnection
from proxy.net.sockets import reset_on_close, undelivered_bytes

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
        self,
        transport: asyncio.Transport,
        limits: HeadLimits,
        timeout: float,
        within: Decrypted | None,
    ) -> None:
        self.transport = transport
        self.ip, self.guarded = b"", True
        self.within = within
        self.reader = RequestReader(limits, within and within.origin)
        self.input_ended = False
        self.input_paused = False
        self.output_paused = False
        self.closing = False
        self.detached = False
        self.is_lost = False
        self._timeout = timeout
        self._input_arrived = asyncio.Event()
        self._output_drained = asyncio.Event()
        self._linger: asyncio.TimerHandle | None = None

    def hold_input(self) -> None:
        """Bytes or their end have arrived while a request is being served."""
        self._input_arrived.set()
        if len(self.reader.buffer) > MAX_UNREAD and not self.input_paused:
            self.input_paused = True
            self.transport.pause_reading()

    def resume_input(self) -> None:
        if self.input_paused and not self.transport.is_closing():
            self.input_paused = False
            self.transport.resume_reading()

    def resume_output(self) -> None:
        self.output_paused = False
        self._output_drained.set()

    async def request_body(self) -> AsyncIterator[bytes]:
        while self.reader.in_body:
            if data := self.reader.take_body():
                yield data
            elif self.reader.in_body:
                if self.input_ended:
                    raise BadRequestError("The request ended before its body did.")
                self.resume_input()
                if not await self._wait_for(self._input_arrived):
                    raise BadRequestError("The request's body stopped arriving.", 408)

    async def any_input(self) -> bool:
        """Wait for a first byte. False if none will come."""
        if not (self.reader.buffer or self.input_ended):
            await self._wait_for(self._input_arrived)
        return bool(self.reader.buffer)

    def write(self, pieces: Sequence[bytes | memoryview]) -> None:
        if self.transport.is_closing():
            raise ClientGoneError
        self.transport.writelines(pieces)

    async def drain(self) -> None:
        """Wait until the client has caught up."""
        while self.output_paused:
            await self.wait_for_client(self._output_drained)

    async def wait_for_client(self, event: asyncio.Event) -> None:
        """Wait for an event that its reading brings about. It may be slow, so long as it moves."""
        waiting = undelivered_bytes(self.transport)
        if not await self._wait_for(event) and undelivered_bytes(self.transport) >= waiting:
            raise ClientGoneError(timed_out=True)

    def detach(self) -> RawConnection:
        """Hand the connection over, with the bytes that came after the request."""
        self.detached = True
        raw = RawConnection.adopt(self.transport, bytes(self.reader.buffer))
        raw.ended = self.input_ended
        self.reader.buffer.clear()
        return raw

    def close(self) -> None:
        """Send what is written, then the end of the stream. Further input is discarded."""
        if self.closing or self.transport.is_closing():
            return
        self.closing = True
        self.reader.buffer.clear()
        if self.input_ended:
            self.transport.close()
        else:
            self.transport.write_eof()
            self.resume_input()
            loop = asyncio.get_running_loop()
            self._linger = loop.call_later(LINGER_SECONDS, self.transport.close)

    def reset(self, flush: bool = False) -> None:
        self.closing = True
        reset_on_close(self.transport)
        if flush:
            self.transport.close()
        else:
            self.transport.abort()

    def lost(self) -> None:
        self.closing = self.is_lost = True
        if self._linger is not None:
            self._linger.cancel()

    async def _wait_for(self, event: asyncio.Event) -> bool:
        event.clear()
        try:
            async with asyncio.timeout(self._timeout):
                await event.wait()
        except TimeoutError:
            return False
        return True
