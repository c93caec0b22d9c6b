"""Opens the store that the settings ask for, or the best that the disk allows."""

import asyncio
import shutil
from collections.abc import Callable
from contextlib import AsyncExitStack, suppress
from pathlib import Path
from typing import Protocol

from proxy.policies.base import Policy
from proxy.store.base import Store
from proxy.store.disk.database import Database, refuse_newer
from proxy.store.disk.folder import Folder
from proxy.store.disk.hints import TUNING_FORMAT, read_hint
from proxy.store.disk.index import Index, IndexUnavailableError
from proxy.store.disk.parts import Disk
from proxy.store.disk.store import DiskStore
from proxy.store.files import Workers
from proxy.store.floor import NO_FLOOR, Floor
from proxy.store.health import DiskHealth, Fault, reason_of
from proxy.store.keys import MAX_VARIANTS
from proxy.store.memory import MemoryStore

FILE_THREADS = 8
# A store that loads this quickly starts whole. A larger one serves while it loads.
SECONDS_TO_WAIT_FOR_LOAD = 0.1
_KIB = 1024
_EMPTY_STORE = 96 * _KIB


class PolicyMaker(Protocol):
    kind: str
    """As in `PolicySpec`."""

    def build_policy(self, capacity: int, saved: bytes) -> Policy[bytes]:
        """`saved` is what `Store.save_tuning` was last given, or empty."""


async def open_store(
    maker: PolicyMaker,
    memory: int,
    disk: int,
    cache_dir: Path | None,
    clock: Callable[[], float],
    max_variants: int = MAX_VARIANTS,
    floor: Floor = NO_FLOOR,
) -> Store:
    """Raises FolderRefusedError."""
    health = DiskHealth(clock)
    if disk:
        problem = "this user has no cache folder"
        try:
            if cache_dir is not None:
                return await _open_disk_store(
                    maker, memory, disk, cache_dir, health, max_variants, floor
                )
        except (OSError, IndexUnavailableError) as error:
            problem = f"cannot use {cache_dir}: {reason_of(error)}"
        health.report(
            Fault.IO,
            f"{problem}. Responses are kept in memory only until the next start. "
            "See --cache-dir, or say --disk 0.",
        )
    return MemoryStore(maker.build_policy(memory, b""), health, max_variants)


async def _open_disk_store(
    maker: PolicyMaker,
    memory: int,
    capacity: int,
    cache_dir: Path,
    health: DiskHealth,
    max_variants: int,
    floor: Floor,
) -> DiskStore:
    async with AsyncExitStack() as on_failure:
        workers = Workers(FILE_THREADS, "files")
        on_failure.push_async_callback(workers.close)
        folder = await workers.run(Folder, cache_dir)
        on_failure.callback(folder.unlock)
        await workers.run(refuse_newer, folder.index)
        await workers.run(folder.prepare)
        saved = await workers.run(read_hint, folder.tuning, TUNING_FORMAT)
        file_system = await workers.run(shutil.disk_usage, folder.path)
        largest = min(capacity, file_system.total // 4 or capacity)
        checkpoint_bytes = min(max(largest // 64, 64 * _KIB), 4096 * _KIB)
        index = Index(Database(folder.index, checkpoint_bytes), folder, health)
        on_failure.push_async_callback(index.close)
        await index.open()
        on_failure.pop_all()
    disk = Disk(folder, index, workers, health, set())
    set_aside = min(_EMPTY_STORE + 2 * checkpoint_bytes, capacity // 4)
    policy = maker.build_policy(capacity - set_aside, saved)
    store = DiskStore(policy, maker.kind, memory, disk, set_aside, max_variants, floor)
    await store.space_keeper.start()
    with suppress(TimeoutError):
        await asyncio.wait_for(store.loaded(), SECONDS_TO_WAIT_FOR_LOAD)
    return store
