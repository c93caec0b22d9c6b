"""Decodes a chunked body (RFC 9112 7.1). Extensions and trailer fields are dropped.

llhttp refuses the spaces that the RFC allows around an extension, and does not say where it ends.
"""

import re

from proxy.message.errors import BadChunkError
from proxy.message.headers import TOKEN

_TEXT = rb"[\t -~\x80-\xff]*"
_SIZE = re.compile(rb"0*([0-9A-Fa-f]{1,15})[ \t]*(?:;%b)?\r\n" % _TEXT)
_TRAILER = re.compile(rb"%b:%b\r\n" % (TOKEN, _TEXT))
_SLOPPY_SIZE = re.compile(rb"[ \t]*0*([0-9A-Fa-f]{1,15})[ \t\v\f]*(?:;[^\n]*|\r*)\n")
_LINE_ENDS = (b"\r\n", b"\n")


class ChunkedDecoder:
    """After a BadChunkError it must not be used."""

    __slots__ = (
        *("_framing", "_in_trailer", "_is_lenient", "_line", "_max_framing", "_missing"),
        *("_needs_line_end", "done", "is_doubtful"),
    )

    def __init__(self, max_framing: int, is_lenient: bool = False) -> None:
        """If lenient, it also reads what browsers do, and then calls the framing doubtful."""
        self.done = self.is_doubtful = False
        self._max_framing, self._is_lenient = max_framing, is_lenient
        self._missing = self._framing = 0
        self._needs_line_end = self._in_trailer = False
        self._line = bytearray()

    def decode(self, data: bytes) -> tuple[bytes, bytes]:
        """The content, and whatever follows the end of the body."""
        pieces, position, end = [], 0, len(data)
        while position < end and not self.done:
            if missing := self._missing:
                pieces.append(piece := data[position : position + missing])
                self._missing -= len(piece)
                position += len(piece)
                continue
            stop = data.find(b"\n", position) + 1 or end
            line, position = data[position:stop], stop
            self._framing += len(line)
            if self._framing > self._max_framing:
                raise BadChunkError("A chunk extension or the trailer is too long.")
            if self._line or not line.endswith(b"\n"):
                self._line += line
                if not line.endswith(b"\n"):
                    break
                line, self._line = bytes(self._line), bytearray()
            self._take_line(line)
        return b"".join(pieces), data[position:]

    def _take_line(self, line: bytes) -> None:
        if self._needs_line_end:
            self._needs_line_end = False
            if line != b"\r\n":
                self._put_up_with(line == b"\n", "a chunk is longer than its size")
        elif self._in_trailer:
            self.done = line in _LINE_ENDS
            if line != b"\r\n" and not _TRAILER.fullmatch(line):
                self._put_up_with(True, "a line of the trailer is not a field")
        else:
            if (size := _SIZE.fullmatch(line)) is None:
                size = _SLOPPY_SIZE.fullmatch(line)
                self._put_up_with(size is not None, "a chunk's size is not valid")
                assert size is not None
            self._missing, self._framing = int(size[1], 16), 0
            self._needs_line_end, self._in_trailer = bool(self._missing), not self._missing

    def _put_up_with(self, is_readable: bool, fault: str) -> None:
        if not (is_readable and self._is_lenient):
            raise BadChunkError(f"The chunked body is malformed: {fault}.")
        self.is_doubtful = True
