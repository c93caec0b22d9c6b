"""Bodies and their readers, wherever the bytes are."""

import os
from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Self

from proxy.store.files import OpenFile

READ_SIZE = 256 * 1024


class UnreadableBodyError(Exception):
    """The body, or the rest of it, is not to be had."""

    def __init__(self, message: str, timed_out: bool = False) -> None:
        super().__init__(message)
        self.timed_out = timed_out


class DamagedBodyError(UnreadableBodyError):
    """Its file is missing, or does not hold what was written to it."""


@dataclass(frozen=True, slots=True)
class FileSpan:
    """Bytes of a file, valid until the reader's next call."""

    file: OpenFile
    offsets: range

    def __len__(self) -> int:
        return len(self.offsets)

    def after(self, count: int) -> "FileSpan":
        return FileSpan(self.file, self.offsets[count:])

    async def read_some(self) -> bytes:
        try:
            data = await self.file.run(os.pread, min(len(self), READ_SIZE), self.offsets.start)
        except OSError as error:
            raise DamagedBodyError(f"{self.file.path}: {error.strerror}") from error
        if not data:
            raise DamagedBodyError(f"{self.file.path} has been cut short")
        return data


Chunk = bytes | memoryview | FileSpan


class Reader(ABC):
    """A context manager. Its methods raise UnreadableBodyError."""

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *exception: object) -> None:
        self.close()

    async def prepare(self, wanted: Sequence[range]) -> None:  # noqa: B027
        """Find any damage now, while the client can still be given another response."""

    @abstractmethod
    async def read(self, start: int, stop: int) -> Chunk:
        """Some of these bytes, from the first on. Empty only at the end of a whole body."""

    def close(self) -> None:  # noqa: B027
        """Give back what it holds."""


class Body:
    # Not an ABC, for which `isinstance` is slow.
    __slots__ = ("length", "resident")

    length: int | None
    """None only while it is arriving, with no declared length."""
    resident: bytes | None
    """The whole body, if it is in memory and small enough for one write."""

    @property
    def received(self) -> int:
        return self.length or 0

    @property
    def on_disk(self) -> bool:
        return False

    @abstractmethod
    def reader(self) -> Reader:
        """Once prepared, it is not disturbed by the eviction of the body."""


class Draft(ABC):
    """A body while it is written. It takes its room in the store as its bytes come."""

    length: int

    @abstractmethod
    async def append(self, data: bytes) -> bool:
        """False if it has no room or the disk fails. What it had stays readable."""

    @abstractmethod
    def read(self, start: int, stop: int) -> Chunk:
        """Some of these bytes, which must have been appended, from the first on."""

    @abstractmethod
    async def finish(self) -> Body | None:
        """None if the disk fails."""

    @abstractmethod
    def hand_over(self) -> None:
        """The finished body is about to be stored, and counted there."""

    @abstractmethod
    def close(self) -> None:
        """Nobody reads it any more. Unless it was handed over, nothing of it remains."""
