"""The disk tier's background work, in steps too small for requests to notice."""

import asyncio
import logging
from collections.abc import Iterable
from contextlib import suppress
from functools import partial
from itertools import islice
from math import ceil

from proxy.store.catalog import Catalog
from proxy.store.disk.database import Database
from proxy.store.disk.index import IndexUnavailableError
from proxy.store.disk.order import save_order, saved_order
from proxy.store.disk.parts import Disk
from proxy.store.files import give_way
from proxy.store.health import PAUSE_SECONDS
from proxy.store.keys import URL_KEY_SIZE

SECONDS_BETWEEN_SAVES = 60.0
SECONDS_BETWEEN_CHECKS = 1.0
# A large order is saved less often, so that the work stays a small share.
_KEYS_SAVED_PER_SECOND = 2000
_ROWS_PER_READ = 4096
_KEYS_PER_STEP = 512

logger = logging.getLogger(__name__)


class Upkeep:
    """Loads the catalog, clears orphaned files, and then saves the order now and then."""

    def __init__(self, disk: Disk, catalog: Catalog, kind: str) -> None:
        self._disk = disk
        self._catalog = catalog
        self._kind = kind
        self.settled: set[bytes] = set()
        """While loading, the URLs that requests have dealt with, which it must leave alone."""
        self.spared: set[bytes] | None = None
        """While starting over, the URLs that have been written to the new index."""
        self.order_changed = False
        self.loaded = asyncio.Event()
        self._is_closing = False
        disk.health.loading = True
        self._task = asyncio.create_task(self._run(index_is_new=False))

    def start_over(self, spared: set[bytes]) -> None:
        """The index has been replaced by an empty one."""
        if self._is_closing:
            return
        self.spared = spared
        self._task.cancel()
        self._finish_loading()
        self._task = asyncio.create_task(self._run(index_is_new=True))

    async def close(self) -> None:
        self._is_closing = True
        self._task.cancel()
        await asyncio.wait([self._task])
        # A save may still be on its thread.
        await self._disk.workers.idle()
        # Half an order would be worse than the last whole one.
        if self.loaded.is_set():
            await self._save_order()

    async def _run(self, index_is_new: bool) -> None:
        try:
            await (self._forget_all() if index_is_new else self._load())
            with suppress(IndexUnavailableError):
                await self._clear_orphans()
            while True:
                for_size = len(self._catalog.policy) / _KEYS_SAVED_PER_SECOND
                await self._watch_folder(max(SECONDS_BETWEEN_SAVES, for_size))
                if self.order_changed:
                    await self._save_order()
        except Exception:
            logger.exception("unexpected error in the store's upkeep")

    async def _watch_folder(self, seconds: float) -> None:
        for _ in range(checks := ceil(seconds / SECONDS_BETWEEN_CHECKS)):
            await asyncio.sleep(seconds / checks)
            await self._disk.index.check_for_deletion()

    async def _load(self) -> None:
        disk = self._disk
        sizes = await self._read_sizes()
        order = await saved_order(self._kind, disk.folder.order, disk.workers)
        await self._restore((key, sizes.pop(key, 0), state) for key, state in order)
        # Those that were stored after the order was last saved.
        await self._restore((key, size, None) for key, size in sizes.items())
        self._finish_loading()

    def _finish_loading(self) -> None:
        self._disk.health.loading = False
        self.settled = set()
        self.loaded.set()

    async def _read_sizes(self) -> dict[bytes, int]:
        sizes: dict[bytes, int] = {}
        last_id = 0
        while True:
            query = partial(Database.sizes_after, last_id=last_id, count=_ROWS_PER_READ)
            try:
                last_id, more = await self._disk.index.read(query)
            except IndexUnavailableError:
                await asyncio.sleep(PAUSE_SECONDS)
                continue
            if not more:
                return sizes
            sizes.update(more)

    async def _restore(self, keys: Iterable[tuple[bytes, int, bytes | None]]) -> None:
        catalog, remaining = self._catalog, iter(keys)
        while step := list(islice(remaining, _KEYS_PER_STEP)):
            for key, size, state in step:
                if key in catalog.policy:
                    if state:
                        catalog.policy.reinstate(key, state)
                elif size and key[:URL_KEY_SIZE] not in self.settled:
                    catalog.restore(key, size, state)
            await self._give_way()

    async def _forget_all(self) -> None:
        for keys in self._catalog.policy.ranking():
            for start in range(0, len(keys), _KEYS_PER_STEP):
                for key in keys[start : start + _KEYS_PER_STEP]:
                    if key[:URL_KEY_SIZE] not in (self.spared or ()):
                        self._catalog.remove(key)
                await self._give_way()
        self.spared = None

    async def _give_way(self) -> None:
        await self._disk.index.catch_up()
        await give_way()

    async def _clear_orphans(self) -> None:
        disk = self._disk
        batches = disk.folder.body_names(_KEYS_PER_STEP)
        while names := await disk.workers.run(partial(next, batches, None)):
            # Any other file that is in use has its row by now, or ahead of this read.
            finished = [name for name in names if name not in disk.files_being_written]
            orphans = await disk.index.read(partial(Database.unknown_files, names=finished))
            await disk.workers.run(disk.folder.delete_bodies, orphans)

    async def _save_order(self) -> None:
        disk, self.order_changed = self._disk, False
        try:
            await save_order(self._catalog.policy, self._kind, disk.folder.order, disk.workers)
        except OSError as error:
            disk.health.disk_failed(disk.folder.order, error)
