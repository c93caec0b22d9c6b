"""Reads the answer to one request off an origin's byte stream: any interim heads, then a response.

The result does not depend on how the stream was split. After a BadResponseError, what was read
before it may still be taken, but no more may be fed.
"""

import re

from proxy.message.chunked import ChunkedDecoder
from proxy.message.errors import BadResponseError
from proxy.message.framing import end_of_head
from proxy.message.limits import HeadLimits
from proxy.message.request import Request
from proxy.message.response import Response
from proxy.message.response_head import headless_response, keeps_alive, parse_response_head

_MAX_INTERIM_RESPONSES = 100
_PROTOCOL_NAME = re.compile(rb"[\r\n]*(?:(?i:HTTP)/|ICY )")
_NAME_SO_FAR = re.compile(rb"[\r\n]*(?:(?i:H|HT|HTT|HTTP)|I|IC|ICY)?")
# A status line behind a few stray bytes would otherwise be relayed as the start of a body.
_BEHIND_JUNK = re.compile(rb"[ \t\0\xef\xbb\xbf\r\n]{1,8}(?=HTTP/)")
_JUNK_SO_FAR = re.compile(rb"[ \t\0\xef\xbb\xbf\r\n]{1,8}(?:H|HT|HTT|HTTP)?")


class ResponseReader:
    __slots__ = (
        *("_body", "_chunked", "_head", "_heads_seen", "_is_first", "_limits", "_missing"),
        *("_request", "complete", "interim", "response", "surplus", "unread"),
    )

    def __init__(self, request: Request, limits: HeadLimits, is_first: bool = True) -> None:
        """Unless it `is_first` on its connection, stray bytes may be the end of the last."""
        self.interim: list[Response] = []
        self.response: Response | None = None
        self.unread = 0
        """The bytes of the body that wait to be taken."""
        self.complete = False
        self.surplus = b""
        """What followed the response. After a 101, it is the new protocol's."""
        self._request, self._limits, self._is_first = request, limits, is_first
        self._head: bytearray | None = None
        self._heads_seen = 0
        self._body: list[bytes] = []
        self._missing: int | None = None
        self._chunked: ChunkedDecoder | None = None

    @property
    def keeps_alive(self) -> bool:
        """Once it is complete, whether the connection can carry another request."""
        return self.response is not None and not self.surplus and keeps_alive(self.response)

    def feed(self, data: bytes) -> None:
        """Not once it is complete."""
        if self.response is None:
            data = self._take_heads(data)
        if (response := self.response) is None:
            return
        if (missing := self._missing) is not None:
            if len(data) > missing:
                data, self.surplus = data[:missing], data[missing:]
            self._missing = missing - len(data)
            self.complete = not self._missing
        elif (chunked := self._chunked) is not None:
            data, self.surplus = chunked.decode(data)
            self.complete = chunked.done
            response.is_doubtful |= chunked.is_doubtful
        if data:
            self._body.append(data)
            self.unread += len(data)

    def end(self) -> None:
        """The origin has closed the connection properly."""
        if self.response is not None and self.response.ends_at_close:
            self.complete = True

    def peek_body(self) -> bytes:
        return b"".join(self._body)

    def take_body(self) -> bytes:
        pieces, self._body, self.unread = self._body, [], 0
        return b"".join(pieces)

    def _take_heads(self, data: bytes) -> bytes:
        """Returns what follows the final one."""
        limits, searched = self._limits, 0
        if (held := self._head) is not None:
            searched = max(len(held) - 2, 0)
            held += data
            is_named = _PROTOCOL_NAME.match(held)
            if (
                is_named
                and len(held) < limits.size
                and not end_of_head(held, searched, limits.size)
            ):
                return b""
            data, self._head = bytes(held), None
        while name := _PROTOCOL_NAME.match(data):
            if not (end := end_of_head(data, name.end(), limits.size)):
                return self._hold(data)
            self._take_head(parse_response_head(self._request, data[:end], limits.fields))
            data = data[end:]
            if self.response is not None:
                return data
        return self._take_nameless(data)

    def _take_nameless(self, data: bytes) -> bytes:
        is_first = self._is_first and not self._heads_seen
        if _NAME_SO_FAR.fullmatch(data) or (is_first and _JUNK_SO_FAR.fullmatch(data)):
            return self._hold(data)
        if not is_first:
            raise BadResponseError("did not answer in HTTP/1")
        if junk := _BEHIND_JUNK.match(data):
            return self._take_heads(data[junk.end() :])
        self._take_head(headless_response(self._request, data))
        return data

    def _hold(self, start_of_head: bytes) -> bytes:
        if len(start_of_head) >= self._limits.size:
            raise BadResponseError(f"sent a header of over {self._limits.size} bytes")
        self._head = bytearray(start_of_head)
        return b""

    def _take_head(self, response: Response) -> None:
        if response.status >= 200 or response.status == 101:
            self.response, self._missing = response, response.body_length
            if response.body_length is None and not response.ends_at_close:
                self._chunked = ChunkedDecoder(self._limits.size, is_lenient=True)
        elif self._heads_seen < _MAX_INTERIM_RESPONSES:
            self._heads_seen += 1
            self.interim.append(response)
        else:
            raise BadResponseError("sent too many interim responses")
