"""Lets code on a thread read a stored body as a file."""

import asyncio
import gzip
import io
from collections.abc import Callable
from typing import Any, BinaryIO, TypeVar, cast

from proxy.store.body import READ_SIZE, FileSpan, Reader, UnreadableBodyError
from proxy.store.entry import Entry
from proxy.store.files import Workers

T = TypeVar("T")


async def examine(workers: Workers, entry: Entry, function: Callable[[BinaryIO], T]) -> T:
    """The body must be whole. Raises UnreadableBodyError."""
    with entry.body.reader() as reader:
        await reader.prepare([])
        raw = _BodyFile(reader, entry.body.received)
        try:
            return await workers.run(function, io.BufferedReader(raw, READ_SIZE))
        finally:
            raw.is_given_up = True


def decoded(file: BinaryIO) -> BinaryIO:
    """Without a content coding of gzip."""
    file.seek(0)
    return cast("BinaryIO", gzip.GzipFile(fileobj=file, mode="rb"))


class _BodyFile(io.RawIOBase):
    is_given_up = False

    def __init__(self, reader: Reader, length: int) -> None:
        self._reader, self._length, self._position = reader, length, 0
        self._loop = asyncio.get_running_loop()

    def readable(self) -> bool:
        return True

    def seekable(self) -> bool:
        return True

    def seek(self, offset: int, whence: int = io.SEEK_SET) -> int:
        if (position := offset + (0, self._position, self._length)[whence]) < 0:
            raise OSError("before the start of the body")
        self._position = position
        return position

    def readinto(self, buffer: Any) -> int:
        start, stop = self._position, min(self._position + len(buffer), self._length)
        if start >= stop:
            return 0
        data = asyncio.run_coroutine_threadsafe(self._read(start, stop), self._loop).result()
        buffer[: len(data)] = data
        self._position += len(data)
        return len(data)

    async def _read(self, start: int, stop: int) -> bytes | memoryview:
        if not self.is_given_up:
            chunk = await self._reader.read(start, stop)
            if not isinstance(chunk, FileSpan):
                return chunk
            if not self.is_given_up:
                return await chunk.read_some()
        raise UnreadableBodyError("nobody waits for it")
