"""aiohttp's response protocol, made strict enough for a shared cache.

This file and `pools.py` hold all that relies on aiohttp's internals. Left alone, it
- takes a reset for the proper end of a body that runs until close,
- loses a valid response if surplus bytes arrive in the same segment as its head,
- keeps unasked-for bytes on an idle connection as the answer to the next request,
- leaves the reader of a body waiting after a malformed chunk, and
- keeps the first bytes after a 101 to itself.
"""

import asyncio
from collections.abc import Callable

from aiohttp import StreamReader
from aiohttp.client_proto import ResponseHandler
from aiohttp.connector import Connection
from aiohttp.http import RawResponseMessage

from proxy.message.framing import response_has_body
from proxy.message.limits import HeadLimits
from proxy.upstream.errors import Cause, UpstreamError
from proxy.upstream.raw import RawConnection
from proxy.upstream.watchdog import Watchdog
from proxy.upstream.wire import END_OF_HEAD
from proxy.values import Address

_READ_BUFFER = 256 * 1024
_MAX_INTERIM_RESPONSES = 100


class OriginProtocol(ResponseHandler):
    connection: Connection
    peer: Address
    """Both are set by whoever dialled."""

    def __init__(
        self,
        loop: asyncio.AbstractEventLoop,
        limits: HeadLimits,
        on_lost: Callable[["OriginProtocol"], None],
    ) -> None:
        super().__init__(loop)
        self.idle_since: float | None = None
        """None until it has carried a request."""
        self.answered = False
        """Whether any byte of the current response has come."""
        self.switched: RawConnection | None = None
        self.watchdog = Watchdog(loop)
        self._max_head, self._max_fields = limits.size, limits.fields
        self._on_lost = on_lost
        self._head: bytearray | None = None
        self._heads_seen = 0
        self._body: StreamReader | None = None
        self._method = b""

    @property
    def is_reusable(self) -> bool:
        return self.is_connected() and not self.should_close

    def expect_response(self, method: bytes) -> None:
        self.answered = False
        self._head, self._heads_seen = bytearray(), 0
        self._body, self._method = None, method
        self.set_response_params(
            skip_payload=method == b"HEAD",
            read_until_eof=True,
            auto_decompress=False,
            read_bufsize=_READ_BUFFER,
            max_line_size=self._max_head,
            max_field_size=self._max_head,
            max_headers=self._max_fields,
        )

    def fail(self, error: BaseException) -> None:
        """Raise `error` in whoever waits for the response or its body, and drop the connection."""
        self.set_exception(error)
        if self.transport is not None:
            self.transport.abort()

    async def drain(self) -> None:
        await self._drain_helper()

    def data_received(self, data: bytes) -> None:
        if not data:
            # aiohttp's way to resume a paused parser.
            super().data_received(data)
            return
        self.answered = True
        if self._head is not None:
            data = self._take_heads(self._head, data)
        if self.switched is not None:
            self.switched.unread += data
        elif data and self._body is not None and not self._body.is_eof():
            super().data_received(data)
        elif data and self.transport is not None:
            self.force_close()
            self.transport.close()

    def _take_heads(self, buffer: bytearray, data: bytes) -> bytes:
        """Give the parser each whole head by itself. Returns what follows the final one."""
        searched = max(len(buffer) - 2, 0)
        buffer += data
        while self._head is not None:
            end = END_OF_HEAD.search(buffer, searched, self._max_head)
            if not b"HTTP/1.".startswith(buffer[:16].lstrip(b"\r\n")[:7]):
                self._reject("did not answer in HTTP/1")
            elif self._heads_seen > _MAX_INTERIM_RESPONSES:
                self._reject("sent too many interim responses")
            elif end is not None:
                head = bytes(buffer[: end.end()])
                del buffer[: len(head)]
                searched = 0
                self._heads_seen += 1
                super().data_received(head)
            elif len(buffer) >= self._max_head:
                self._reject(f"sent a header of over {self._max_head} bytes")
            else:
                return b""
        return bytes(buffer)

    def _reject(self, message: str) -> None:
        self.fail(UpstreamError(Cause.BAD_RESPONSE, message))

    def feed_data(self, data: tuple[RawResponseMessage, StreamReader], size: int = 0) -> None:
        if self._head is None:
            self.force_close()
            return
        message, body = data
        if not 100 <= message.code < 200 or message.code == 101:
            self._head = None
            if message.code == 101 and self.transport is not None:
                self.switched = RawConnection.adopt(self.transport, b"")
            elif response_has_body(self._method, message.code):
                self._body = body
        super().feed_data(data, size)

    def set_exception(self, exc: BaseException, *cause: BaseException) -> None:
        self._head = None
        self._fail_body(exc)
        if self.exception() is None:
            super().set_exception(exc, *cause)

    def connection_lost(self, exc: BaseException | None) -> None:
        if exc is not None:
            self._fail_body(exc)
        self.watchdog.stop()
        super().connection_lost(exc)
        self._on_lost(self)

    def _fail_body(self, error: BaseException) -> None:
        body = self._body
        if body is not None and not body.is_eof() and body.exception() is None:
            body.set_exception(error)
