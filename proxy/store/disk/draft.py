"""A body on its way to the disk. A small one is gathered in memory, and stays there too."""

import errno
import os
import shutil
from contextlib import suppress
from functools import partial
from pathlib import Path

from proxy.store.blocks import MemoryDraft
from proxy.store.body import Body, Chunk, Draft, FileSpan
from proxy.store.disk.file_body import Checksums, FileBody
from proxy.store.disk.folder import create_private
from proxy.store.disk.hot import HotTier
from proxy.store.disk.parts import Disk
from proxy.store.files import OpenFile
from proxy.store.room import Claim, Room

LARGEST_BODY_IN_INDEX = 32 * 1024


class DiskDraft(Draft):
    def __init__(
        self, disk: Disk, hot: HotTier, room: Room, claim: Claim, declared: int | None
    ) -> None:
        self.length = 0
        self._disk = disk
        self._room, self._claim = room, claim
        self._declared = declared
        self._largest_in_memory = hot.largest_body
        self._buffer = MemoryDraft(Claim(hot))
        self._file: OpenFile | None = None
        self._written = 0
        self._checksums = Checksums()
        self._handed_over = False

    async def append(self, data: bytes) -> bool:
        if not self._claim_more(len(data)):
            return False
        expected = max(self.length + len(data), self._declared or 0)
        small = self._file is None and expected <= self._largest_in_memory
        if not (small and await self._buffer.append(data)):
            if not await self._write(data):
                return False
            self._buffer.close()
        self.length += len(data)
        return True

    def read(self, start: int, stop: int) -> Chunk:
        if self._file is not None and start < self._written:
            return FileSpan(self._file, range(start, min(stop, self._written)))
        return self._buffer.read(start, stop)

    async def finish(self) -> Body | None:
        await self._disk.index.catch_up()
        resident = None
        if self._file is None:
            in_memory = await self._buffer.finish()
            if self.length <= LARGEST_BODY_IN_INDEX:
                return in_memory
            if not await self._write(b""):
                return None
            resident = in_memory.resident
        assert self._file is not None
        body = FileBody(self._disk.workers, self._file.path, self.length, self._checksums.digests())
        body.resident = resident
        return body

    def hand_over(self) -> None:
        self._handed_over = True
        self._claim.release()
        self._buffer.hand_over()

    def close(self) -> None:
        self._claim.release()
        self._buffer.close()
        if self._file is not None:
            self._file.close(delete=not self._handed_over)
            self._disk.files_being_written.remove(self._file.path.name)

    def _claim_more(self, extra: int) -> bool:
        room = self._room
        # It may turn out to be too large, so it must not empty the store on the way there.
        speculative = self._declared is None and self._claim.size + extra > room.capacity // 2
        return not (speculative and extra > room.free) and self._claim.grow(extra)

    async def _write(self, data: bytes) -> bool:
        """Append to the file whatever is only in the buffer, and then `data`."""
        disk, room = self._disk, self._room
        await disk.make_way(room)
        pieces: list[bytes | memoryview] = []
        position = self._written
        while position < self.length:
            pieces.append(self._buffer.read(position, self.length))
            position += len(pieces[-1])
        try:
            if self._file is None:
                self._file = OpenFile(disk.workers, disk.folder.new_body())
                disk.files_being_written.add(self._file.path.name)
                # Evictions pay for whatever goes beyond the free room.
                needed = min(self._declared or 0, room.free + self._claim.size)
                await self._file.open(partial(self._create_on_thread, needed))
            await self._file.run(self._write_on_thread, [*pieces, data])
        except OSError as error:
            disk.health.disk_failed(disk.folder.bodies, error)
            return False
        self._written = self.length + len(data)
        return True

    def _create_on_thread(self, needed: int, path: Path) -> int:
        # Filling the file system to the brim would hurt other programs, and all for nothing.
        with suppress(FileNotFoundError):
            space = shutil.disk_usage(path.parent)
            if space.total and needed > space.free:
                raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))
        return create_private(path)

    def _write_on_thread(self, descriptor: int, pieces: list[bytes | memoryview]) -> None:
        # Writing past the end of a file that was cut would leave zeros for its readers.
        if os.fstat(descriptor).st_size != self._written:
            raise OSError(errno.EIO, "another program changed a file while it was being written")
        for piece in pieces:
            self._checksums.update(piece)
            rest = memoryview(piece)
            while rest:
                rest = rest[os.write(descriptor, rest) :]
