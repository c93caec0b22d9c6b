"""The bytes of a file in blocks, however it is compressed."""

import bz2
import gzip
import io
import lzma
import sys
import zlib
from collections.abc import Callable, Iterator
from typing import IO, Any, BinaryIO

from xxhash import xxh3_128

from proxy.traces.errors import TraceError

if sys.version_info >= (3, 14):
    from compression import zstd
else:
    from backports import zstd

BLOCK_SIZE = 256 * 1024

OPENERS: dict[str, Callable[..., IO[Any]]] = {
    ".gz": gzip.open,
    ".bz2": bz2.open,
    ".xz": lzma.open,
    ".zst": zstd.open,
}
_SUFFIXES = {
    b"\x1f\x8b": ".gz",
    b"BZh": ".bz2",
    b"\xfd7zXZ\0": ".xz",
    b"\x28\xb5\x2f\xfd": ".zst",
    b"\x50\x2a\x4d\x18": ".zst",  # pzstd begins with a skippable frame.
}
_UNSUPPORTED = (
    (0, b"PK\3\4", "a zip archive or a spreadsheet"),
    (0, b"\x04\x22\x4d\x18", "LZ4 data"),
    (0, b"PAR1", "a Parquet file"),
    (0, b"LPKSHHRH", "a journal file, which `journalctl --file` prints"),
    (257, b"ustar\0", "a tar archive"),
    (257, b"ustar  \0", "a tar archive"),
)


class Blocks:
    def __init__(self, file: BinaryIO, on_progress: Callable[[int], None]) -> None:
        """`on_progress` hears of each count of bytes that is taken from the file."""
        self.ends_early = False
        """Whether its compressed data stops before the proper end."""
        self.digest = xxh3_128()
        """Of the blocks so far."""
        try:
            start = file.read(6)
        except OSError as error:
            raise TraceError(f"it cannot be read: {error}") from None
        self._file: Any = io.BufferedReader(_Rejoined(start, file, on_progress))
        for magic, suffix in _SUFFIXES.items():
            if start.startswith(magic):
                self._file = OPENERS[suffix](self._file)
        self.first = self._read()
        for place, magic, name in _UNSUPPORTED:
            if self.first.startswith(magic, place):
                raise TraceError(f"it is {name}; give plain text, gzip, bzip2, xz or zstd")

    def __iter__(self) -> Iterator[bytes]:
        data = self.first
        while data:
            self.digest.update(data)
            yield data
            data = self._read()

    def _read(self) -> bytes:
        data = b""
        try:
            # In small steps, or an early end would lose all that came just before it.
            while len(data) < BLOCK_SIZE and (more := self._file.read1(BLOCK_SIZE)):
                data += more
        except EOFError:
            self.ends_early = True
        except (OSError, lzma.LZMAError, zlib.error, zstd.ZstdError) as error:
            raise TraceError(f"it cannot be read: {error}") from None
        return data


class _Rejoined(io.RawIOBase):
    """A stream with its first bytes put back. Standard input cannot seek."""

    def __init__(self, start: bytes, rest: BinaryIO, on_read: Callable[[int], None]) -> None:
        self._start, self._rest, self._on_read = start, rest, on_read

    def readable(self) -> bool:
        return True

    def readinto(self, buffer: memoryview) -> int:  # type: ignore[override]
        data = self._start[: len(buffer)] or self._rest.read(len(buffer))
        self._start = self._start[len(buffer) :]
        buffer[: len(data)] = data
        self._on_read(len(data))
        return len(data)
