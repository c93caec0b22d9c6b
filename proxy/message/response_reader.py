"""Reads the answer to one request off an origin's byte stream: any interim heads, then a response.

The result does not depend on how the stream was split. After a BadResponseError, what was read
before it may still be taken, but no more may be fed.
"""

from proxy.message.chunked import ChunkedDecoder
from proxy.message.errors import BadResponseError
from proxy.message.limits import HeadLimits
from proxy.message.request import Request
from proxy.message.response import Response
from proxy.message.response_head import END_OF_HEAD, parse_response_head

_MAX_INTERIM_RESPONSES = 100


class ResponseReader:
    __slots__ = (
        "_body",
        "_chunked",
        "_head",
        "_heads_seen",
        "_limits",
        "_missing",
        "_request",
        "complete",
        "interim",
        "keeps_alive",
        "response",
        "surplus",
        "unread",
    )

    def __init__(self, request: Request, limits: HeadLimits) -> None:
        self.interim: list[Response] = []
        self.response: Response | None = None
        self.unread = 0
        """The bytes of the body that wait to be taken."""
        self.complete = False
        self.keeps_alive = False
        """Once it is complete, whether the connection can carry another request."""
        self.surplus = b""
        """What followed a response that is not chunked. After a 101, it is the new protocol's."""
        self._request, self._limits = request, limits
        self._head = bytearray()
        self._heads_seen = 0
        self._body: list[bytes] = []
        self._missing: int | None = None
        self._chunked: ChunkedDecoder | None = None

    def feed(self, data: bytes) -> None:
        """Not once it is complete."""
        if self.response is None:
            data = self._take_heads(data)
            if self.response is None:
                return
        if (missing := self._missing) is not None:
            if len(data) > missing:
                data, self.surplus, self.keeps_alive = data[:missing], data[missing:], False
            self._missing = missing - len(data)
            self.complete = not self._missing
        elif (chunked := self._chunked) is not None:
            data = chunked.decode(data)
            self.complete = chunked.done
            self.keeps_alive &= not chunked.overrun
        if data:
            self._body.append(data)
            self.unread += len(data)

    def end(self) -> None:
        """The origin has closed the connection properly."""
        if self.response is not None and self.response.ends_at_close:
            self.complete = True

    def take_body(self) -> bytes:
        pieces, self._body, self.unread = self._body, [], 0
        return b"".join(pieces)

    def _take_heads(self, data: bytes) -> bytes:
        """Returns what follows the final one."""
        if self._head:
            searched = max(len(self._head) - 2, 0)
            self._head += data
            if not END_OF_HEAD.search(self._head, searched):
                self._check_unfinished_head()
                return b""
            data, self._head = bytes(self._head), bytearray()
        start = 0
        while end := END_OF_HEAD.search(data, start, start + self._limits.size):
            self._take_head(data[start : end.end()])
            start = end.end()
            if self.response is not None:
                return data[start:]
        self._head += data[start:]
        self._check_unfinished_head()
        return b""

    def _take_head(self, head: bytes) -> None:
        limits = self._limits
        if head.count(b"\n") > limits.fields + 2:
            raise BadResponseError(f"sent a header with over {limits.fields} fields")
        response, length, keeps_alive = parse_response_head(self._request, head)
        if response.status >= 200 or response.status == 101:
            self.response, self._missing, self.keeps_alive = response, length, keeps_alive
            if length is None and not response.ends_at_close:
                self._chunked = ChunkedDecoder(limits.size, allow_padding=True)
        elif self._heads_seen < _MAX_INTERIM_RESPONSES:
            self._heads_seen += 1
            self.interim.append(response)
        else:
            raise BadResponseError("sent too many interim responses")

    def _check_unfinished_head(self) -> None:
        """Refuse at once what can never become a response, rather than wait for a timeout."""
        if not b"HTTP/1.".startswith(self._head[:16].lstrip(b"\r\n")[:7]):
            raise BadResponseError("did not answer in HTTP/1")
        if len(self._head) >= self._limits.size:
            raise BadResponseError(f"sent a header of over {self._limits.size} bytes")
