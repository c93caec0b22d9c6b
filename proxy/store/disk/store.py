"""The store with a disk. The policy decides what is kept; memory holds a hot subset of that."""

from collections.abc import AsyncIterator, Sequence
from dataclasses import dataclass, field
from functools import partial

from proxy.caching.stored import StoredResponse
from proxy.policies.base import Policy
from proxy.store.base import PURGE_STEP, Loaded, PurgeError, Store
from proxy.store.body import Draft
from proxy.store.disk import inventory
from proxy.store.disk.changes import Removal, Row
from proxy.store.disk.database import Database
from proxy.store.disk.draft import DiskDraft
from proxy.store.disk.file_body import FileBody
from proxy.store.disk.hints import TUNING_FORMAT, write_hint
from proxy.store.disk.hot import HotTier
from proxy.store.disk.index import IndexUnavailableError
from proxy.store.disk.partial_file import PartialFile
from proxy.store.disk.parts import Disk
from proxy.store.disk.record import entry_of, record_start, row_of, size_besides_body
from proxy.store.disk.space import SpaceKeeper
from proxy.store.disk.upkeep import Upkeep
from proxy.store.entry import Entry
from proxy.store.fill import Declined
from proxy.store.floor import Floor, FreeSpace
from proxy.store.health import Fault
from proxy.store.inventory import Item
from proxy.store.keys import URL_KEY_SIZE, url_key
from proxy.store.room import Claim, Usage
from proxy.store.untracking import untrack


@dataclass(eq=False)
class _Lookup:
    """A read of one URL's rows."""

    outdated: set[bytes] = field(default_factory=set)
    """Keys that have changed since it began."""


class DiskStore(Store):
    def __init__(
        self,
        policy: Policy[bytes],
        kind: str,
        memory: int,
        disk: Disk,
        set_aside: int,
        max_variants: int,
        floor: Floor,
    ) -> None:
        """`set_aside` is the part of the bound that the index needs whatever it holds."""
        self._hot = hot = HotTier(memory)
        super().__init__(policy, policy.capacity, hot, hot.entries, disk.health, max_variants)
        self._disk = disk
        self._set_aside = set_aside
        self._lookups: dict[bytes, set[_Lookup]] = {}
        self._upkeep = Upkeep(disk, self._catalog, kind)
        self.space_keeper = SpaceKeeper(disk, self.room, floor, self._upkeep.loaded)
        disk.index.listener = self
        self.uses.after_hits = self._keep_hot

    async def loaded(self) -> None:
        """Until then it works, but each URL's first lookup takes a read of the index."""
        await self._upkeep.loaded.wait()

    async def load(self, url: bytes) -> Loaded:
        # Nothing else need hold them, if the hot tier is too small.
        read: list[Entry] = []
        found_damage = False
        self.uses.hits.settle()
        while (variants := self.variants(url)) is None:
            try:
                found_damage |= not await self._look_up(url_key(url), read)
            except IndexUnavailableError:
                return Loaded((), True)
        return Loaded(variants, found_damage)

    async def url_of(self, key: bytes) -> bytes | None:
        return await super().url_of(key) or await inventory.url_of(self._disk.index, key)

    def items_under(self, prefixes: tuple[bytes, ...]) -> AsyncIterator[list[Item]]:
        return inventory.items_under(self._disk.index, prefixes)

    async def warm(self, entry: Entry) -> None:
        body, claim = entry.body, Claim(self._hot)
        if not isinstance(body, FileBody) or body.warming or body.resident is not None:
            return
        if body.length <= self._hot.largest_body and claim.grow(body.length):
            body.warming = True
            try:
                body.resident = await body.read_whole()
            finally:
                body.warming = False
                claim.release()
            if held := self._held(entry):
                self._hot[held.key] = held

    def save_progress(self, entry: Entry) -> None:
        self._change(row_of(entry))

    async def catch_up(self) -> None:
        await self._disk.index.catch_up()

    async def flush(self, url: bytes) -> None:
        if self._disk.index.has_unwritten(url_key(url)):
            await self._disk.index.flush()

    async def save_tuning(self, saved: bytes) -> None:
        path = self._disk.folder.tuning
        try:
            await self._disk.workers.run(write_hint, path, TUNING_FORMAT, [saved])
        except OSError as error:
            self.health.disk_failed(path, error)

    async def close(self) -> None:
        self.uses.hits.settle()
        await self.space_keeper.close()
        await self._upkeep.close()
        await self._disk.index.close()
        await self._disk.workers.close()
        self._disk.folder.unlock()

    def usage(self) -> Sequence[Usage]:
        disk, extra = self.room.usage("disk"), self._set_aside
        disk = disk._replace(capacity=disk.capacity + extra, used=disk.used + extra)
        return [disk, self._hot.usage()]

    def free_space(self) -> FreeSpace | None:
        space = self.space_keeper.space
        return space and space._replace(limit=space.limit + self._set_aside)

    async def make_way(self) -> None:
        await self._disk.make_way(self.room)

    def files_unused(self, names: set[str]) -> None:
        self._disk.delete_bodies(names)

    def rows_lost(self, keys: Sequence[bytes]) -> None:
        for key in keys:
            self._catalog.remove(key)
        for assembly in self.assemblies:
            if assembly.entry.key in keys:
                assembly.drop()

    def index_replaced(self, spared: set[bytes]) -> None:
        self._upkeep.start_over(spared)
        if self.on_started_over is not None:
            self.on_started_over()

    def _keep_hot(self, entries: list[Entry]) -> None:
        self._upkeep.order_changed, hot = True, self._hot
        for entry in entries:
            if not hot.touch(entry) and self.holds(entry.key) and (held := self._held(entry)):
                hot[held.key] = held

    def _size_besides_body(self, url: bytes, response: StoredResponse) -> int:
        return size_besides_body(url, response)

    def _remove_all(self, url_key: bytes) -> None:
        if self.health.loading:
            self._upkeep.settled.add(url_key)
            self._disk.index.change(Removal(url_key, as_prefix=True))
        super()._remove_all(url_key)

    async def _keys_under(self, prefix: bytes) -> AsyncIterator[Sequence[bytes]]:
        start, last_id = record_start(prefix), 0
        while True:
            query = partial(Database.keys_starting, start=start, last_id=last_id, count=PURGE_STEP)
            try:
                # It waits for the changes before it, the last removals included.
                next_id, keys = await self._disk.index.read(query)
            except IndexUnavailableError:
                raise PurgeError("the store's index cannot be read; see the proxy's log") from None
            if next_id is None:
                return
            last_id = next_id
            yield keys

    def _is_settled(self, url_key: bytes) -> bool:
        return url_key in self._upkeep.settled

    def _obstacle(self) -> Declined | None:
        if self.health.paused:
            return Declined.DISK_ERROR
        if self.health.loading and self.space_keeper.is_short:
            return Declined.DISK_FULL
        return Declined.NO_ROOM if self._disk.index.is_behind else None

    def _new_draft(self, claim: Claim, length: int | None) -> Draft:
        return DiskDraft(self._disk, self._hot, self.room, claim, length)

    def new_partial(self, length: int) -> PartialFile:
        disk = self._disk
        return PartialFile(disk.workers, disk.health, disk.folder.new_body(), length)

    def _keep(self, entry: Entry) -> int:
        row = row_of(entry)
        self._change(row)
        if self._upkeep.spared is not None:
            self._upkeep.spared.add(row.key[:URL_KEY_SIZE])
        return row.size

    def _forget(self, key: bytes) -> None:
        self._hot.pop(key, None)
        self._change(Removal(key))

    def _change(self, change: Row | Removal) -> None:
        self._disk.index.change(change)
        self._upkeep.order_changed = True
        for lookup in self._lookups.get(change.key[:URL_KEY_SIZE], ()):
            lookup.outdated.add(change.key)

    async def _look_up(self, url: bytes, read: list[Entry]) -> bool:
        """Read the entries of the URL with this key. False if any was damaged or missing."""
        lookup, catalog = _Lookup(), self._catalog
        expected = set(catalog.keys_of(url))
        self._lookups.setdefault(url, set()).add(lookup)
        try:
            rows = await self._disk.index.read(partial(Database.rows_of, url_key=url), url)
        finally:
            self._lookups[url].remove(lookup)
            if not self._lookups[url]:
                del self._lookups[url]
        adopting = self.health.loading and url not in self._upkeep.settled
        if adopting:
            self._upkeep.settled.add(url)
        for row in rows:
            if row.key in lookup.outdated:
                continue
            if in_memory := self._entries.get(row.key):
                read.append(in_memory)
                continue
            entry = entry_of(row, self._disk)
            if entry is not None and adopting and row.key not in catalog.policy:
                catalog.restore(row.key, row.size, state=b"")
            if entry is None:
                expected.add(row.key)
            elif row.key in catalog.policy:
                self._entries[row.key] = entry
                untrack(entry)
                read.append(entry)
        damaged = [key for key in expected - lookup.outdated if not self._entries.get(key)]
        for key in damaged:
            self.health.report(Fault.OBJECT, "dropped an object whose row in the index is damaged")
            # While loading, the catalog may not have the key yet.
            self._change(Removal(key))
            catalog.remove(key)
        return not damaged
