"""The parts of an open disk tier, which its code shares."""

import asyncio
from dataclasses import dataclass, field

from proxy.store.disk.folder import Folder
from proxy.store.disk.index import Index
from proxy.store.files import Workers
from proxy.store.health import DiskHealth
from proxy.store.room import Room


@dataclass
class Disk:
    folder: Folder
    index: Index
    workers: Workers
    health: DiskHealth
    files_being_written: set[str]
    _deletions: set[asyncio.Future[None]] = field(default_factory=set)
    _evictions_freed: int = 0

    def delete_bodies(self, names: set[str]) -> None:
        job = self.workers.start(self.folder.delete_bodies, names)
        self._deletions.add(job)
        job.add_done_callback(self._deletions.discard)

    async def until_freed(self) -> None:
        """Until the rows and files of all that has left the store so far are deleted."""
        await self.index.flush()
        if self._deletions:
            await asyncio.wait(self._deletions)

    async def make_way(self, room: Room) -> None:
        """While space is short, a body must not be written before those that it evicted go."""
        if room.is_limited and (evictions := room.evictions) > self._evictions_freed:
            await self.until_freed()
            self._evictions_freed = max(self._evictions_freed, evictions)
