"""One request and the sending of its response: framing, keep-alive, and the count of bytes."""

from collections.abc import Callable, Coroutine
from http import HTTPStatus
from typing import Any

from proxy.clients.stream import ClientGoneError, ClientStream
from proxy.message.dates import format_date
from proxy.message.framing import LAST_CHUNK, as_chunk, response_has_body
from proxy.message.request import Request
from proxy.message.response import Response
from proxy.net.tls import Data
from proxy.observe.transaction import ABORTED, TIMEDOUT, Transaction
from proxy.tls.alerts import alert_for

Work = Coroutine[Any, Any, None]
"""What remains of an exchange that could not be finished without waiting."""


def _by_nobody() -> bool:
    return False


class Exchange(Transaction):
    is_awaited_by_others: Callable[[], bool] = staticmethod(_by_nobody)
    """While this holds, its work goes on though its client has left."""
    upload_goes_on = False
    """Whether the rest of the request's body will be read, though the response has begun."""
    added_fields = b""
    """Field lines for the head of a response, unless that is an error."""
    is_written = is_sent = has_continued = _chunked = _ends_at_close = False

    def __init__(self, stream: ClientStream, request: Request, via_name: bytes, now: float) -> None:
        Transaction.__init__(self, stream.ip, request.method, request.url, now)
        self.stream = stream
        self.request = request
        self.via = via_name
        self.keep_alive = request.keep_alive
        if stream.within is not None:
            self.user = stream.within.user

    def send_head(
        self,
        status: int,
        head: bytes,
        length: int | None,
        version: bytes = b"1.1",
        body: Data = b"",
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
                self.stream.transport.reset_on_close()
        if request.body_length != 0 and self.stream.reader.in_body and not self.upload_goes_on:
            self.keep_alive = False
        if self.added_fields and status < 400:
            framing += self.added_fields
        if not self.keep_alive:
            framing += b"Connection: close\r\n"
        elif request.version == b"1.0":
            framing += b"Connection: keep-alive\r\n"
        head = b"%bVia: %b %b\r\n%b\r\n" % (head, version, self.via, framing)
        self.sent += len(head) + len(body)
        if not self.stream.transport.write((head, body)):
            raise ClientGoneError

    async def send_body(self, data: Data) -> None:
        if data:
            self._write(*as_chunk(data)) if self._chunked else self._write(data)
            if self.stream.transport.buffered:
                await self.stream.until_writable()

    @property
    def is_withholding_body(self) -> bool:
        """Whether the client is waiting for a 100 before it sends its body."""
        return self.request.expects_continue and not self.has_continued

    @property
    def takes_raw_body(self) -> bool:
        """Whether the body goes into the socket as it is."""
        return not self._chunked and self.stream.transport.tls is None

    def end_body(self) -> None:
        if self._chunked:
            self._write(LAST_CHUNK)
        elif self._ends_at_close:
            self.stream.transport.flush()
            self.stream.transport.reset_on_close(bool(self.stream.transport.buffered))
        self.is_written = True

    async def finish_sending(self) -> None:
        self.is_written = not self.suffix
        await self.stream.until_sent()
        self.is_sent = True
        if self._ends_at_close and self.is_written:
            self.stream.transport.reset_on_close(False)

    async def end_output(self) -> None:
        """After a connection's last response, while the request is still arriving."""
        await self.finish_sending()
        self.stream.transport.write_eof()

    def cut_short(self, timed_out: bool) -> None:
        """End the response so that the client cannot take it for whole."""
        self.suffix = TIMEDOUT if timed_out else ABORTED
        self.keep_alive = False

    def send_interim(self, response: Response) -> None:
        if self.request.version == b"1.0" or self.status or not self.stream.transport.can_write:
            return
        if response.status == 100:
            if self.has_continued:
                return
            self.has_continued = True
        fields = response.headers.block({b"content-length"})
        head = b"%b%bVia: 1.1 %b\r\n\r\n" % (response.status_line, fields, self.via)
        # A timer calls this too. If the client has gone, the final response will find out.
        self.sent += len(head) * self.stream.transport.write((head,))

    def send_switch(self, status: int, head: bytes) -> None:
        """Send the response after which the connection no longer carries HTTP."""
        self.status = status
        self.keep_alive = False
        if not self.stream.awaits_handshake:
            self._write(b"%bVia: 1.1 %b\r\n\r\n" % (head, self.via))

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
        if self.stream.awaits_handshake:
            self.status = status
            self._write(alert_for(status))
        else:
            self.send_text(status, f"gammaproxy: {message}\n".encode(), fields)

    def _write(self, *pieces: Data) -> None:
        self.sent += sum(map(len, pieces))
        self.stream.write(pieces)
