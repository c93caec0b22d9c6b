"""Decodes a chunked body with llhttp, which is given a stand-in for the head."""

import httptools

from proxy.message.errors import BadChunkError

_BLANK_LINE = b"\r\n\r\n"


class ChunkedDecoder:
    """Trailer fields are dropped. After a BadChunkError it must not be used."""

    def __init__(self, max_framing: int, allow_padding: bool = False) -> None:
        """Some origins pad a chunk's size with spaces."""
        self.done = False
        self.overrun = False
        """Whether it was given bytes past the end."""
        self._max_framing = max_framing
        self._framing = 0
        self._last_taken = b""
        self._decoded: list[bytes] = []
        self._llhttp = httptools.HttpRequestParser(self)
        self._llhttp.set_dangerous_leniencies(lenient_spaces_after_chunk_size=allow_padding)
        self._llhttp.feed_data(b"POST / HTTP/1.1\r\nTransfer-Encoding: chunked\r\n\r\n")

    def on_message_begin(self) -> None:
        if self.done:
            # The only way to make llhttp stop.
            raise EOFError

    def on_body(self, data: bytes) -> None:
        self._decoded.append(data)
        self._framing = 0

    def on_message_complete(self) -> None:
        self.done = True

    def decode(self, data: bytes) -> bytes:
        """Whatever follows the end is lost."""
        self._framing += len(data)
        try:
            self._llhttp.feed_data(data)
        except (httptools.HttpParserError, httptools.HttpParserUpgrade) as error:
            if not self.done:
                raise BadChunkError(f"The chunked body is malformed: {error}.") from None
            self.overrun = True
        if self._framing > self._max_framing and not self.overrun:
            raise BadChunkError("A chunk extension or the trailer is too long.")
        decoded, self._decoded = self._decoded, []
        return b"".join(decoded)

    def take_from(self, buffer: bytearray) -> bytes:
        """Leaves what follows. llhttp does not say where that is, so it gets each possible end."""
        data, decoded = self._last_taken + buffer, []
        start = position = len(self._last_taken)
        while position < len(data) and not self.done:
            found = data.find(_BLANK_LINE, max(position - 3, 0))
            end = len(data) if found < 0 else found + len(_BLANK_LINE)
            decoded.append(self.decode(data[position:end]))
            position = end
        del buffer[: position - start]
        self._last_taken = data[-3:]
        return b"".join(decoded)
