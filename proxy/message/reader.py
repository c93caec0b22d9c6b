"""Cuts a client's byte stream into requests and their bodies.

Nothing is parsed before it is asked for, so pipelined requests wait as bytes, and the result does
not depend on how the stream was split. After a BadRequestError the reader must not be used.
"""

import re

from proxy.message.chunked import ChunkedDecoder
from proxy.message.errors import BadRequestError
from proxy.message.framing import end_of_head
from proxy.message.head_parser import HeadParser
from proxy.message.limits import HeadLimits
from proxy.message.request import Request
from proxy.message.target import Origin

_LEADING_NEWLINES = re.compile(rb"[\r\n]*")
_CR = ord("\r")


class RequestReader:
    __slots__ = ("_body_left", "_chunked", "_heads", "_max_head", "_searched", "buffer")

    def __init__(self, limits: HeadLimits, within: Origin | None = None) -> None:
        self.buffer = bytearray()
        """Received and not yet consumed. The owner appends to it."""
        self._max_head = limits.size
        self._heads = HeadParser(limits, within)
        self._searched = 0
        self._body_left = 0
        self._chunked: ChunkedDecoder | None = None

    @property
    def in_body(self) -> bool:
        return self._body_left > 0 or self._chunked is not None

    def next_request(self) -> Request | None:
        """The next request, or None until its head is whole. The last body must have been read."""
        buffer = self.buffer
        if buffer and buffer[0] <= _CR and (newlines := _LEADING_NEWLINES.match(buffer)):
            del buffer[: newlines.end()]
        if not (end := end_of_head(buffer, self._searched, self._max_head)):
            self._check_unfinished_head()
            return None
        head = bytes(buffer[:end])
        del buffer[:end]
        self._searched = 0
        request = self._heads.parse(head)
        if request.body_length is None:
            self._chunked = ChunkedDecoder(self._max_head)
        else:
            self._body_left = request.body_length
        return request

    def take_body(self) -> bytes:
        """As much of the current body as has arrived."""
        if self._chunked is not None:
            data, self.buffer[:] = self._chunked.decode(bytes(self.buffer))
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
        if len(buffer) >= self._max_head:
            in_url = buffer.find(b"\n", 0, self._max_head) < 0
            raise BadRequestError(
                f"The request's {'URL' if in_url else 'header'} is over {self._max_head} bytes "
                "(the max_header_size setting).",
                414 if in_url else 431,
            )
        self._searched = max(len(buffer) - 3, 0)
