"""A connection to an origin. It feeds what arrives to the reader of the current response.

Bytes that no request asked for close it, so they can never become the answer to the next one.
"""

import asyncio
from collections.abc import Callable

from proxy.common.values import Address, Hop
from proxy.message.errors import BadResponseError
from proxy.message.response_reader import ResponseReader
from proxy.net.transport import BULK_READ, Transport
from proxy.net.watchdog import Watchdog
from proxy.upstream.errors import Cause, UpstreamError


class OriginConnection:
    def __init__(
        self,
        transport: Transport,
        peer: Address,
        is_by_parent: bool,
        on_closed: Callable[["OriginConnection"], None],
    ) -> None:
        self._loop = asyncio.get_running_loop()
        self.transport = transport
        self.peer, self.hop = peer, Hop(peer.host, is_by_parent)
        self.is_new = self.in_use = True
        self.received = 0
        """The bytes of the current response so far."""
        self.was_paused = False
        """If so, the origin may have finished the current response long before it was read."""
        self.failure: BaseException | None = None
        """Why no more will come."""
        self.has_switched = False
        """After a 101. The transport is then another's to close."""
        self.watchdog = Watchdog(self._loop)
        self._on_closed = on_closed
        self._reader: ResponseReader | None = None
        self._waiter: asyncio.Future[None] | None = None

    @property
    def is_awaited(self) -> bool:
        """Whether anyone is waiting for more of a response."""
        return self._reader is not None and self._waiter is not None

    def send(self, head: bytes, reader: ResponseReader) -> None:
        self._reader, self.in_use = reader, True
        self.received, self.was_paused = 0, False
        self.transport.bulk_read = BULK_READ
        self.transport.write((head,))
        if self.is_new:
            self.is_new = False
            self.transport.attach(self)

    def more(self) -> asyncio.Future[None]:
        """Done when the reader has something new, or the connection's state changes."""
        self.transport.resume_reading()
        self._waiter = self._loop.create_future()
        return self._waiter

    def wake(self) -> None:
        waiter, self._waiter = self._waiter, None
        if waiter is not None and not waiter.done():
            waiter.set_result(None)

    def fail(self, error: BaseException) -> None:
        """Drop the connection. Whoever needs more of the response gets `error`."""
        self.failure = self.failure or error
        self.close()

    def end_use(self) -> None:
        self.in_use = False
        if self.failure is not None:
            # Once raised, it holds the frames that hold this connection and their buffers.
            self.failure = None
            self._note_end()

    def close(self) -> None:
        self._note_end()
        if not self.has_switched:
            self.transport.close()
        self.watchdog.stop()
        self._on_closed(self)

    connection_lost = close

    def data_received(self, data: bytes) -> None:
        if (reader := self._reader) is None or self.failure is not None:
            self.close()
            return
        self.received += len(data)
        had_head = reader.response is not None
        try:
            reader.feed(data)
        except BadResponseError as error:
            if reader.response is None:
                self.failure = UpstreamError(Cause.BAD_RESPONSE, str(error))
            self.close()
            return
        if reader.complete:
            self._reader = None
            # While it is idle, it must hear of a close or of surplus bytes.
            self.transport.resume_reading()
            if reader.response is not None and reader.response.status == 101:
                self.transport.detach(reader.surplus)
        elif reader.unread >= BULK_READ:
            self.was_paused = True
            self.transport.pause_reading()
        # Part of a head or of a chunk's framing is no progress, so the timeout runs on.
        if reader.complete or reader.unread or reader.interim or (reader.response and not had_head):
            self.wake()

    def eof_received(self) -> None:
        """The origin may still be reading an upload."""
        if self._reader is not None and self.failure is None:
            self._reader.end()
        self._note_end()
        if not self.in_use:
            self.close()

    def _note_end(self) -> None:
        if self._reader is None or self._reader.response is None:
            error = UpstreamError(Cause.CLOSED, "closed the connection without a response")
        else:
            error = UpstreamError(Cause.CUT_SHORT, "cut its response short")
        self.failure = self.failure or error
        self.wake()
