"""A body in a file, with a checksum for each block. No byte is sent before its block is verified.

A verified block is trusted for as long as the file's change time stays the same.
"""

import errno
import os
import time
from collections.abc import Iterable, Sequence
from itertools import chain, islice
from pathlib import Path
from typing import NamedTuple

from xxhash import xxh3_64, xxh3_64_digest

from proxy.store.blocks import BLOCK_SIZE, MemoryBody
from proxy.store.body import Body, DamagedBodyError, FileSpan, Reader, UnreadableBodyError
from proxy.store.files import OpenFile, Workers

CHECKSUM_BLOCK = BLOCK_SIZE
_CHECKSUM_SIZE = 8
# Damage within these can be hidden by a refetch. More would keep a client waiting on a slow disk.
BLOCKS_VERIFIED_IN_ADVANCE = 256
_BLOCKS_PER_SPAN = 8
# A second change within the same tick of the file system's clock would leave its time as it is.
_COARSEST_TICK_NS = 2_000_000_000
_SHORTAGES = frozenset({errno.EMFILE, errno.ENFILE, errno.ENOMEM})


class Checksums:
    """Of a body that is written from start to end."""

    def __init__(self) -> None:
        self._finished = bytearray()
        self._block = xxh3_64()
        self._missing = CHECKSUM_BLOCK

    def update(self, data: bytes | memoryview) -> None:
        rest = memoryview(data)
        while len(rest) > self._missing:
            self._block.update(rest[: self._missing])
            self._finished += self._block.digest()
            self._block.reset()
            rest, self._missing = rest[self._missing :], CHECKSUM_BLOCK
        self._block.update(rest)
        self._missing -= len(rest)

    def digests(self) -> bytes:
        return bytes(self._finished) + self._block.digest()


class _Verified(NamedTuple):
    change_time: int
    blocks: bytearray


class FileBody(Body):
    __slots__ = ("_verified", "_workers", "checksums", "path", "warming")

    length: int

    def __init__(self, workers: Workers, path: Path, length: int, checksums: bytes) -> None:
        self.path = path
        self.length = length
        self.checksums = checksums
        self.resident = None
        self.warming = False
        self._workers = workers
        self._verified: _Verified | None = None

    @property
    def on_disk(self) -> bool:
        return self.resident is None

    def reader(self) -> Reader:
        return _FileReader(self) if self.resident is None else MemoryBody((self.resident,)).reader()

    async def read_whole(self) -> bytes:
        """For a body of one block at most."""

        def read() -> bytes:
            with self.path.open("rb", buffering=0) as file:
                self._check_size(file.fileno())
                return self._read_block(file.fileno(), 0)

        try:
            return await self._workers.run(read)
        except OSError as error:
            raise read_failure(self.path, error) from error

    def _check_size(self, descriptor: int) -> os.stat_result:
        status = os.fstat(descriptor)
        if status.st_size != self.length:
            raise DamagedBodyError(f"{self.path} has {status.st_size} bytes, not {self.length}")
        return status

    def _read_block(self, descriptor: int, block: int) -> bytes:
        start = block * CHECKSUM_BLOCK
        data = os.pread(descriptor, min(CHECKSUM_BLOCK, self.length - start), start)
        if not self.checksums.startswith(xxh3_64_digest(data), block * _CHECKSUM_SIZE):
            raise DamagedBodyError(f"{self.path} does not match its checksums")
        return data


class _FileReader(Reader):
    def __init__(self, body: FileBody) -> None:
        self._body = body
        self._file = OpenFile(body._workers, body.path)
        self._verified = body._verified

    async def prepare(self, wanted: Sequence[range]) -> None:
        try:
            await self._file.open(lambda path: os.open(path, os.O_RDONLY))
        except OSError as error:
            raise read_failure(self._body.path, error) from error
        length = self._body.length
        blocks = chain.from_iterable(blocks_of(r.start, min(r.stop, length)) for r in wanted)
        await self._verify(islice(blocks, BLOCKS_VERIFIED_IN_ADVANCE))

    async def read(self, start: int, stop: int) -> FileSpan:
        stop = min(stop, end_of_span(start), self._body.length)
        await self._verify(blocks_of(start, stop))
        return FileSpan(self._file, range(start, stop))

    def close(self) -> None:
        self._file.close()

    async def _verify(self, blocks: Iterable[int]) -> None:
        try:
            await self._file.run(self._verify_on_thread, blocks)
        except OSError as error:
            raise read_failure(self._body.path, error) from error

    def _verify_on_thread(self, descriptor: int, blocks: Iterable[int]) -> None:
        body, verified = self._body, self._verified
        change_time = body._check_size(descriptor).st_ctime_ns
        if verified is None or verified.change_time != change_time:
            count = len(body.checksums) // _CHECKSUM_SIZE
            verified = self._verified = _Verified(change_time, bytearray(count))
            if time.time_ns() - change_time > _COARSEST_TICK_NS:
                body._verified = verified
        for block in blocks:
            if not verified.blocks[block]:
                body._read_block(descriptor, block)
                verified.blocks[block] = True


def read_failure(path: Path, error: OSError) -> UnreadableBodyError:
    kind = UnreadableBodyError if error.errno in _SHORTAGES else DamagedBodyError
    return kind(f"{path}: {error.strerror}")


def blocks_of(start: int, stop: int) -> range:
    return range(start // CHECKSUM_BLOCK, (stop - 1) // CHECKSUM_BLOCK + 1)


def end_of_span(start: int) -> int:
    """How far a reader verifies at once."""
    return (start // CHECKSUM_BLOCK + _BLOCKS_PER_SPAN) * CHECKSUM_BLOCK
