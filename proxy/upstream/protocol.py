"""A connection to an origin. It feeds what arrives to the reader of the current response.

Bytes that no request asked for close it, so they can never become the answer to the next one.
"""

import asyncio
from collections.abc import Callable
from typing import cast

from proxy.common.values import Address
from proxy.message.errors import BadResponseError
from proxy.message.response_reader import ResponseReader
from proxy.net.raw import RawConnection
from proxy.net.watchdog import Watchdog
from proxy.upstream.errors import Cause, UpstreamError

MAX_UNREAD = 256 * 1024


class OriginProtocol(asyncio.Protocol):
    transport: asyncio.Transport

    def __init__(self, peer: Address, on_closed: Callable[["OriginProtocol"], None]) -> None:
        self._loop = asyncio.get_running_loop()
        self.peer = peer
        self.idle_since = 0.0
        self.answered = False
        """Whether any byte of the current response has come."""
        self.failure: BaseException | None = None
        """Why no more will come."""
        self.switched: RawConnection | None = None
        self.watchdog = Watchdog(self._loop)
        self.writable = asyncio.Event()
        self.writable.set()
        self._on_closed = on_closed
        self._reader: ResponseReader | None = None
        self._waiter: asyncio.Future[None] | None = None
        self._reading_paused = False

    @property
    def is_open(self) -> bool:
        return self.failure is None and not self.transport.is_closing()

    def expect(self, reader: ResponseReader) -> None:
        self._reader, self.answered = reader, False

    def more(self) -> asyncio.Future[None]:
        """Done when the reader has something new, or there is a failure."""
        self._resume_reading()
        self._waiter = self._loop.create_future()
        return self._waiter

    def fail(self, error: BaseException) -> None:
        """Drop the connection. Whoever needs more of the response gets `error`."""
        self._note_failure(error)
        self.transport.abort()

    def close(self) -> None:
        self.transport.close()
        self._closed()

    def abort(self) -> None:
        """`close` would wait for a stalled origin to take the rest of an upload."""
        self.fail(self._ended_early())
        self._closed()

    def connection_made(self, transport: asyncio.BaseTransport) -> None:
        self.transport = cast(asyncio.Transport, transport)

    def data_received(self, data: bytes) -> None:
        reader = self._reader
        if reader is None or self.failure is not None:
            self.abort()
            return
        self.answered, had_head = True, reader.response is not None
        try:
            reader.feed(data)
        except BadResponseError as error:
            in_head = reader.response is None
            self.fail(
                UpstreamError(Cause.BAD_RESPONSE, str(error)) if in_head else self._ended_early()
            )
            return
        if reader.complete:
            self._reader = None
            # While it is idle, it must hear of a close or of surplus bytes.
            self._resume_reading()
            if reader.response is not None and reader.response.status == 101:
                self.switched = RawConnection.adopt(self.transport, reader.surplus)
        elif reader.unread > MAX_UNREAD and not self._reading_paused:
            self._reading_paused = True
            self.transport.pause_reading()
        # Part of a head or of a chunk's framing is no progress, so the timeout runs on.
        if reader.complete or reader.unread or reader.interim or (reader.response and not had_head):
            self._wake()

    def pause_writing(self) -> None:
        self.writable.clear()

    def resume_writing(self) -> None:
        self.writable.set()

    def connection_lost(self, exc: Exception | None) -> None:
        # A reset is not the proper end of a body that runs until close.
        if self._reader is not None and exc is None and self.failure is None:
            self._reader.end()
        self._note_failure(self._ended_early())
        self._closed()

    def _ended_early(self) -> UpstreamError:
        if self._reader is None or self._reader.response is None:
            return UpstreamError(Cause.CLOSED, "closed the connection without a response")
        return UpstreamError(Cause.CUT_SHORT, "cut its response short")

    def _note_failure(self, error: BaseException) -> None:
        self.failure = self.failure or error
        self.writable.set()
        self._wake()

    def _closed(self) -> None:
        self.watchdog.stop()
        self._on_closed(self)

    def _resume_reading(self) -> None:
        if self._reading_paused and not self.transport.is_closing():
            self._reading_paused = False
            self.transport.resume_reading()

    def _wake(self) -> None:
        waiter, self._waiter = self._waiter, None
        if waiter is not None and not waiter.done():
            waiter.set_result(None)
