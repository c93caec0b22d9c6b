"""A partial body in a sparse file. No byte is sent before its piece is verified.

A piece is a stretch of held bytes within one block, with its checksum. Pieces are joined as they
meet, so when the last gap closes their checksums are those of an ordinary file.
"""

import asyncio
import os
import struct
from collections.abc import Iterable, Sequence
from contextlib import suppress
from itertools import chain, islice
from pathlib import Path

from xxhash import xxh3_64, xxh3_64_digest

from proxy.store.blocks import BLOCK_SIZE
from proxy.store.body import DamagedBodyError, FileSpan, Reader
from proxy.store.disk.file_body import (
    BLOCKS_VERIFIED_IN_ADVANCE,
    FileBody,
    blocks_of,
    end_of_span,
    read_failure,
)
from proxy.store.disk.folder import create_private
from proxy.store.files import OpenFile, Workers, outcome_of
from proxy.store.health import DiskHealth
from proxy.store.partial.body import PartialBody

_PIECE = struct.Struct(">QQ8s")
# Each end of an extent may take a block of the file system to itself.
_EXTENT_OVERHEAD = 8192

Slices = Sequence[tuple[int, memoryview]]


def bytes_in(pieces: bytes) -> int:
    return sum(stop - start for start, stop, _ in _PIECE.iter_unpack(pieces))


class PartialFile(PartialBody):
    def __init__(
        self, workers: Workers, health: DiskHealth, path: Path, length: int, pieces: bytes = b""
    ) -> None:
        super().__init__(length)
        self.path = path
        self._workers, self._health = workers, health
        self._blocks: dict[int, bytes] = {}
        """Each block's pieces, packed."""
        self._end = self._users = 0
        self._deletes_itself = False
        self._pinned: object = None
        self._file: OpenFile | None = None
        self._opening: asyncio.Task[None] | None = None
        self._writing: asyncio.Future[dict[int, bytes]] | None = None
        # These two hold only while the file is open.
        self._verified: set[int] = set()
        self._unfinished: dict[int, xxh3_64] = {}
        for start, stop, checksum in _PIECE.iter_unpack(pieces):
            block = start // BLOCK_SIZE
            self._blocks[block] = self._blocks.get(block, b"") + _PIECE.pack(start, stop, checksum)
            self._hold(range(start, stop))

    @property
    def on_disk(self) -> bool:
        return True

    @property
    def size(self) -> int:
        return self.held.size + _EXTENT_OVERHEAD * len(self.held)

    @property
    def pieces(self) -> bytes:
        return b"".join(self._blocks.values())

    def reader(self) -> Reader:
        self._users += 1
        return _PieceReader(self)

    async def write(self, start: int, data: bytes) -> bool:
        try:
            file = await self._opened()
            while self._writing is not None:
                await asyncio.wait([self._writing])
            if slices := list(self._new_slices(start, data)):
                job = self._writing = file.start(self._write_on_thread, slices)
                # It counts even if its caller is cancelled.
                job.add_done_callback(lambda _: self._written(job, slices))
                await outcome_of(job)
        except OSError as error:
            if self.held.size and isinstance(error, FileNotFoundError):
                raise read_failure(self.path, error) from error
            self._health.disk_failed(self.path.parent, error)
            return False
        return True

    def as_whole(self) -> FileBody:
        checksums = b"".join([self._blocks[block][-8:] for block in range(len(self._blocks))])
        return FileBody(self._workers, self.path, self.length, checksums)

    def pin(self, entry: object) -> None:
        self._pinned = entry if self._users else None

    def discard(self) -> None:
        # The index deletes a file once its row has gone, but an empty one may not exist by then.
        self._deletes_itself = not self.held.size

    def _hold(self, offsets: range) -> None:
        self.held.add(offsets)
        self._end = max(self._end, offsets.stop)

    async def _opened(self) -> OpenFile:
        if self._file is None or self._opening is None:
            self._file = OpenFile(self._workers, self.path)
            opener = _open_again if self.held.size else create_private
            self._opening = asyncio.create_task(self._file.open(opener))
        file = self._file
        await outcome_of(self._opening)
        return file

    def _release(self) -> None:
        self._users -= 1
        self.pin(self._pinned)
        file, opening = self._file, self._opening
        if not self._users and file is not None and opening is not None:
            self._file = self._opening = None
            self._verified, self._unfinished = set(), {}
            opening.add_done_callback(lambda _: self._close(file, opening))

    def _close(self, file: OpenFile, opening: asyncio.Task[None]) -> None:
        with suppress(asyncio.CancelledError):
            opening.exception()
        file.close(delete=self._deletes_itself)

    async def _verify(self, blocks: Iterable[int]) -> OpenFile:
        try:
            file = await self._opened()
            if unverified := [block for block in blocks if block not in self._verified]:
                await file.run(self._verify_on_thread, unverified)
        except OSError as error:
            raise read_failure(self.path, error) from error
        return file

    def _verify_on_thread(self, descriptor: int, blocks: Iterable[int]) -> None:
        verified = self._verified
        for block in blocks:
            if block not in verified:
                for piece in _PIECE.iter_unpack(self._blocks.get(block, b"")):
                    self._read_piece(descriptor, *piece)
                verified.add(block)

    def _read_piece(self, descriptor: int, start: int, stop: int, checksum: bytes) -> bytes:
        data = os.pread(descriptor, stop - start, start)
        if xxh3_64_digest(data) != checksum:
            raise DamagedBodyError(f"{self.path} does not match its checksums")
        return data

    def _write_on_thread(self, descriptor: int, slices: Slices) -> dict[int, bytes]:
        """Gives the changed blocks."""
        # Writing past the end of a file that was cut would leave zeros for its readers.
        if os.fstat(descriptor).st_size < self._end:
            raise DamagedBodyError(f"{self.path} has been cut short")
        changed: dict[int, bytes] = {}
        for start, data in slices:
            block, done = start // BLOCK_SIZE, 0
            self._verify_on_thread(descriptor, [block])
            while done < len(data):
                done += os.pwrite(descriptor, data[done:], start + done)
            packed = changed.get(block) or self._blocks.get(block, b"")
            changed[block] = self._joined(descriptor, packed, start, data)
        return changed

    def _joined(self, descriptor: int, packed: bytes, start: int, data: memoryview) -> bytes:
        stop, pieces = start + len(data), list(_PIECE.iter_unpack(packed))
        state = self._unfinished.pop(start, None)
        before = next((piece for piece in pieces if piece[1] == start), None)
        after = next((piece for piece in pieces if piece[0] == stop), None)
        if state is None or before is None or state.digest() != before[2]:
            state = xxh3_64(self._read_piece(descriptor, *before) if before else b"")
        state.update(data)
        if after is not None:
            state.update(self._read_piece(descriptor, *after))
        joined = (before[0] if before else start, after[1] if after else stop, state.digest())
        if joined[1] % BLOCK_SIZE:
            self._unfinished[joined[1]] = state
        kept = [piece for piece in pieces if piece not in (before, after)]
        return b"".join([_PIECE.pack(*piece) for piece in (*kept, joined)])

    def _written(self, job: asyncio.Future[dict[int, bytes]], slices: Slices) -> None:
        self._writing = None
        if job.exception() is None:
            self._blocks |= job.result()
            for start, data in slices:
                self._hold(range(start, start + len(data)))


class _PieceReader(Reader):
    def __init__(self, body: PartialFile) -> None:
        self._body = body

    async def prepare(self, wanted: Sequence[range]) -> None:
        if (held := self._body.held).size:
            stretches = chain.from_iterable(map(held.within, wanted))
            blocks = chain.from_iterable(blocks_of(each.start, each.stop) for each in stretches)
            await self._body._verify(list(islice(blocks, BLOCKS_VERIFIED_IN_ADVANCE)))

    async def read(self, start: int, stop: int) -> FileSpan:
        stop = min(stop, end_of_span(start))
        return FileSpan(await self._body._verify(blocks_of(start, stop)), range(start, stop))

    def close(self) -> None:
        self._body._release()


def _open_again(path: Path) -> int:
    return os.open(path, os.O_RDWR)
