"""Keeps a floor of free space, by making the disk tier smaller for as long as space is short."""

import asyncio
import logging
import shutil
from contextlib import suppress
from typing import NamedTuple

from proxy.common.values import approximate_size
from proxy.store.disk.parts import Disk
from proxy.store.files import give_way
from proxy.store.floor import AUTO_FLOOR, Floor, FreeSpace
from proxy.store.room import Room

SECONDS_BETWEEN_LOOKS = 1.0
# An evicted body keeps its space while it is read, and some file systems free space late.
SECONDS_TO_BE_FREED = 10.0
_EVICTIONS_PER_STEP = 256
_LARGEST_MARGIN = 32 * 1024 * 1024

logger = logging.getLogger(__name__)


class _Promise(NamedTuple):
    """Bytes that were evicted, and have not shown up as free."""

    size: int
    until: float


class SpaceKeeper:
    def __init__(self, disk: Disk, room: Room, floor: Floor, loaded: asyncio.Event) -> None:
        self._disk, self._room, self._wanted, self._loaded = disk, room, floor, loaded
        self._free = self._floor = self._total = self._held = 0
        self._promise = _Promise(0, 0.0)
        self._has_warned = False
        self._task: asyncio.Task[None] | None = None

    @property
    def space(self) -> FreeSpace | None:
        """None if the file system does not tell its size."""
        return FreeSpace(self._free, self._floor, self._room.capacity) if self._total else None

    @property
    def is_short(self) -> bool:
        return self._free < self._floor

    async def start(self) -> None:
        await self._look()
        if self._total and self._floor >= self._total:
            # It would empty the store, and still not be met.
            logger.warning(
                "min_free is %s, but the file system of %s has only %s in all. Going by auto.",
                self._wanted,
                self._disk.folder.path.parent,
                approximate_size(self._total),
            )
            self._wanted = AUTO_FLOOR
            await self._look()
        self._task = asyncio.create_task(self._run())

    async def close(self) -> None:
        if self._task is not None:
            self._task.cancel()
            await asyncio.wait([self._task])

    async def _run(self) -> None:
        try:
            # Until then it is not known what the store holds, nor what it should give up first.
            while not self._loaded.is_set():
                with suppress(TimeoutError):
                    async with asyncio.timeout(SECONDS_BETWEEN_LOOKS):
                        await self._loaded.wait()
                await self._look()
            while True:
                await self._look()
                await self._adjust()
                await asyncio.sleep(SECONDS_BETWEEN_LOOKS)
        except Exception:
            logger.exception("unexpected error while keeping space free")

    async def _look(self) -> None:
        held = self._room.held
        # A folder that was deleted is soon made again.
        with suppress(OSError):
            usage = await self._disk.workers.run(shutil.disk_usage, self._disk.folder.path)
            self._total, self._free, self._held = usage.total, usage.free, held
            self._floor = usage.total and self._wanted.bytes_of(usage.total, usage.free + held)

    async def _adjust(self) -> None:
        if self.is_short:
            await self._disk.until_freed()
            await self._look()
        # It aims a little higher, so that the index's own growth does not break the floor.
        spare = self._free - self._floor - min(self._floor // 8, _LARGEST_MARGIN)
        if self.is_short:
            await self._shrink(-spare)
        else:
            self._promise = _Promise(0, 0.0)
            is_off = self._wanted != AUTO_FLOOR and not self._floor
            limit = self._room.bound if is_off or not self._total else self._held + max(spare, 0)
            await self._limit_to(limit)
        if self.is_short or (self._room.is_limited and self._room.evictions):
            self._warn_once()

    async def _shrink(self, missing: int) -> None:
        now, free, held = asyncio.get_running_loop().time, self._free, self._held
        is_waiting = now() < self._promise.until
        promised = self._promise.size if is_waiting else 0
        evicted = min(max(missing - promised, 0), held)
        await self._limit_to(held - evicted)
        if evicted:
            await self._disk.until_freed()
            await self._disk.index.give_back_space()
            await self._look()
            # Rows are counted at up to three times their size, so only far less is a sign.
            if self._free - free < evicted // 8:
                until = self._promise.until if is_waiting else now() + SECONDS_TO_BE_FREED
                self._promise = _Promise(promised + evicted, until)

    async def _limit_to(self, limit: int) -> None:
        while not self._room.limit_to(limit, _EVICTIONS_PER_STEP):
            await self._disk.index.catch_up()
            await give_way()

    def _warn_once(self) -> None:
        if not self._has_warned:
            self._has_warned = True
            logger.warning(
                "the disk of %s is nearly full. To keep %s free, the cache is held below "
                "--disk until there is more space. See --min-free.",
                self._disk.folder.path.parent,
                approximate_size(self._floor),
            )
