"""Cuts a client's byte stream into requests and their bodies.

Nothing is parsed before it is asked for, so pipelined requests wait as bytes, and the result does
not depend on how the stream was split. After a BadRequestError the reader must not be used.
"""

import re

import httptools

from proxy.message.errors import BadRequestError
from proxy.message.head_parser import HeadParser
from proxy.message.limits import HeadLimits
from proxy.message.request import Request
from proxy.message.target import Origin

_BLANK_LINE = b"\r\n\r\n"
_LEADING_NEWLINES = re.compile(rb"[\r\n]*")
_BARE_LINE_FEED = re.compile(rb"(?<!\r)\n")


class _ChunkedDecoder:
    """llhttp does not say where a message ended, so it is never fed past a possible end."""

    def __init__(self, max_framing: int) -> None:
        self.done = False
        self._max_framing = max_framing
        self._framing = 0
        self._last_fed = b""
        self._decoded: list[bytes] = []
        self._llhttp = httptools.HttpRequestParser(self)
        self._llhttp.feed_data(b"POST / HTTP/1.1\r\nTransfer-Encoding: chunked\r\n\r\n")

    def on_body(self, data: bytes) -> None:
        self._decoded.append(data)
        self._framing = 0

    def on_message_complete(self) -> None:
        self.done = True

    def take_from(self, buffer: bytearray) -> bytes:
        data = self._last_fed + buffer
        start = position = len(self._last_fed)
        while position < len(data) and not self.done:
            found = data.find(_BLANK_LINE, max(position - 3, 0))
            end = len(data) if found < 0 else found + len(_BLANK_LINE)
            self._feed(data[position:end])
            position = end
        del buffer[: position - start]
        self._last_fed = data[-3:]
        decoded = b"".join(self._decoded)
        self._decoded.clear()
        return decoded

    def _feed(self, data: bytes) -> None:
        self._framing += len(data)
        try:
            self._llhttp.feed_data(data)
        except (httptools.HttpParserError, httptools.HttpParserUpgrade) as error:
            raise BadRequestError(f"The chunked body is malformed: {error}.") from None
        if self._framing > self._max_framing:
            raise BadRequestError("A chunk extension or the trailer is too long.")


class RequestReader:
    __slots__ = ("_body_left", "_chunked", "_heads", "_max_head", "_searched", "buffer")

    def __init__(self, limits: HeadLimits, within: Origin | None = None) -> None:
        self.buffer = bytearray()
        """Received and not yet consumed. The owner appends to it."""
        self._max_head = limits.size
        self._heads = HeadParser(limits, within)
        self._searched = 0
        self._body_left = 0
        self._chunked: _ChunkedDecoder | None = None

    @property
    def in_body(self) -> bool:
        return self._body_left > 0 or self._chunked is not None

    def next_request(self) -> Request | None:
        """The next request, or None until its head is whole. The last body must have been read."""
        buffer = self.buffer
        if buffer.startswith((b"\r", b"\n")) and (newlines := _LEADING_NEWLINES.match(buffer)):
            del buffer[: newlines.end()]
        end = buffer.find(_BLANK_LINE, self._searched, self._max_head) + len(_BLANK_LINE)
        if end < len(_BLANK_LINE):
            self._check_unfinished_head()
            return None
        head = bytes(buffer[:end])
        del buffer[:end]
        self._searched = 0
        request = self._heads.parse(head)
        if request.body_length is None:
            self._chunked = _ChunkedDecoder(self._max_head)
        else:
            self._body_left = request.body_length
        return request

    def take_body(self) -> bytes:
        """As much of the current body as has arrived."""
        if self._chunked is not None:
            data = self._chunked.take_from(self.buffer)
            if self._chunked.done:
                self._chunked = None
            return data
        data = bytes(self.buffer[: self._body_left])
        del self.buffer[: len(data)]
        self._body_left -= len(data)
        return data

    def _check_unfinished_head(self) -> None:
        """Refuse at once what can never become a request, rather than wait for a timeout."""
        buffer = self.buffer
        if buffer and not 0x20 < buffer[0] < 0x7F:
            raise BadRequestError("This is not an HTTP request. The proxy's own port has no TLS.")
        if _BARE_LINE_FEED.search(buffer, self._searched, self._max_head):
            raise BadRequestError("The request's lines must end in CRLF.")
        if len(buffer) >= self._max_head:
            in_url = buffer.find(b"\n", 0, self._max_head) < 0
            raise BadRequestError(
                f"The request's {'URL' if in_url else 'header'} is over {self._max_head} bytes "
                "(the max_header_size setting).",
                414 if in_url else 431,
            )
        self._searched = max(len(buffer) - 3, 0)
