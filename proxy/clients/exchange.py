"""One request and the sending of its response: framing, keep-alive, and the count of bytes."""

from collections.abc import Coroutine
from http import HTTPStatus
from typing import Any

from proxy.caching.dates import format_date
from proxy.clients.stream import ClientStream
from proxy.fetching.flights import Flight
from proxy.message.framing import LAST_CHUNK, as_chunk, response_has_body
from proxy.message.request import Request
from proxy.message.response import Response
from proxy.net.sockets import reset_on_close
from proxy.observe.transaction import ABORTED, TIMEDOUT, Transaction
from proxy.serving.sendfile import send_some
from proxy.store.body import FileSpan

Work = Coroutine[Any, Any, None]
"""What remains of an exchange that could not be finished without waiting."""


class Exchange(Transaction):
    __slots__ = (
        "_chunked",
        "_continued",
        "_ends_at_close",
        "flight",
        "keep_alive",
        "request",
        "stream",
        "via",
    )

    def __init__(self, stream: ClientStream, request: Request, via_name: bytes, now: float) -> None:
        Transaction.__init__(self, stream.ip, request.method, request.url, now)
        self.stream = stream
        self.request = request
        self.via = via_name
        self.keep_alive = request.keep_alive
        if stream.within is not None:
            self.user = stream.within.user
        self.flight: Flight | None = None
        """Its own request to the origin, which other clients may be waiting for."""
        self._chunked = self._ends_at_close = self._continued = False

    def send_head(
        self,
        status: int,
        head: bytes,
        length: int | None,
        version: bytes = b"1.1",
        body: bytes | memoryview = b"",
    ) -> None:
        """`head` is the status line and fields. Via, the framing and the blank line are added.

        `version` is the one that the response was received in. Pass `body` only if it is whole.
        """
        self.status = status
        request = self.request
        framing = b""
        if length is not None:
            framing = b"Content-Length: %d\r\n" % length
        elif response_has_body(request.method, status):
            if request.version == b"1.1":
                self._chunked = True
                framing = b"Transfer-Encoding: chunked\r\n"
            else:
                # Only a reset can tell this client that the body is not whole.
                self._ends_at_close, self.keep_alive = True, False
                reset_on_close(self.stream.transport)
        if request.body_length != 0 and self.stream.reader.in_body:
            self.keep_alive = False
        if not self.keep_alive:
            framing += b"Connection: close\r\n"
        elif request.version == b"1.0":
            framing += b"Connection: keep-alive\r\n"
        head = b"%bVia: %b %b\r\n%b\r\n" % (head, version, self.via, framing)
        self.stream.write((head, body))
        self.sent += len(head) + len(body)

    async def send_body(self, data: bytes | memoryview) -> None:
        if not data:
            return
        if self._chunked:
            self._write(*as_chunk(data))
        else:
            self._write(data)
        if self.stream.output_paused:
            await self.stream.drain()

    async def send_file(self, span: FileSpan) -> None:
        while span and not self._chunked and (sent := await send_some(self.stream, span)):
            self.sent += sent
            span = span.after(sent)
        while span:
            data = await span.read_some()
            await self.send_body(data)
            span = span.after(len(data))

    def end_body(self) -> None:
        if self._chunked:
            self._write(LAST_CHUNK)
        elif self._ends_at_close:
            reset_on_close(self.stream.transport, False)

    def cut_short(self, timed_out: bool) -> None:
        """End the response so that the client cannot take it for whole."""
        self.suffix = TIMEDOUT if timed_out else ABORTED
        self.keep_alive = False
        if self._ends_at_close:
            self.stream.reset(flush=True)

    def send_interim(self, response: Response) -> None:
        if self.request.version == b"1.0" or self.status or self.stream.transport.is_closing():
            return
        if response.status == 100:
            if self._continued:
                return
            self._continued = True
        self._send_unframed(response.status_line + response.headers.block({b"content-length"}))

    def send_switch(self, status: int, head: bytes) -> None:
        """Send the response after which the connection no longer carries HTTP."""
        self.status = status
        self.keep_alive = False
        self._send_unframed(head)

    def send_text(
        self, status: int, text: bytes, fields: bytes, media_type: bytes = b"text/plain"
    ) -> None:
        """Send a response of the proxy's own making."""
        self.media_type = media_type
        head = (
            b"HTTP/1.1 %d %b\r\nDate: %b\r\nContent-Type: %b; charset=utf-8\r\n"
            b"X-Content-Type-Options: nosniff\r\nCache-Control: no-store\r\n%b"
        ) % (
            status,
            HTTPStatus(status).phrase.encode(),
            format_date(self.started),
            media_type,
            fields,
        )
        self.send_head(status, head, len(text), body=b"" if self.method == b"HEAD" else text)

    def send_error(self, status: int, message: str, fields: bytes) -> None:
        if self.method == b"CONNECT":
            # What follows it is meant for the tunnel, and must not be read as requests.
            self.keep_alive = False
        self.send_text(status, f"gammaproxy: {message}\n".encode(), fields)

    def _send_unframed(self, head: bytes) -> None:
        self._write(b"%bVia: 1.1 %b\r\n\r\n" % (head, self.via))

    def _write(self, *pieces: bytes | memoryview) -> None:
        self.stream.write(pieces)
        self.sent += sum(map(len, pieces))
