"""The store without a disk. Arriving bodies may hold half of it, and so may one object."""

from collections.abc import AsyncIterator, Iterator, Sequence

from proxy.caching.stored import StoredResponse
from proxy.policies.base import Policy
from proxy.store import inventory
from proxy.store.base import PURGE_STEP, Store
from proxy.store.blocks import MemoryDraft
from proxy.store.body import Draft
from proxy.store.entry import Entry, size_in_memory
from proxy.store.health import DiskHealth
from proxy.store.inventory import Item, item_of
from proxy.store.partial.in_memory import PartialMemory
from proxy.store.room import Claim, Usage


class MemoryStore(Store):
    def __init__(self, policy: Policy[bytes], health: DiskHealth, max_variants: int) -> None:
        entries: dict[bytes, Entry] = {}
        super().__init__(policy, policy.capacity // 2, entries, entries, health, max_variants)

    def usage(self) -> Sequence[Usage]:
        return [self.room.usage("memory")]

    async def items_under(self, prefixes: tuple[bytes, ...]) -> AsyncIterator[list[Item]]:
        for entries in self._entries_under(prefixes, inventory.STEP):
            yield list(map(item_of, entries))

    async def _keys_under(self, prefix: bytes) -> AsyncIterator[Sequence[bytes]]:
        for entries in self._entries_under((prefix,), PURGE_STEP):
            yield [entry.key for entry in entries]

    def _entries_under(self, prefixes: tuple[bytes, ...], step: int) -> Iterator[list[Entry]]:
        keys = list(self._at_hand)
        for start in range(0, len(keys), step):
            entries = filter(None, map(self._at_hand.get, keys[start : start + step]))
            yield [entry for entry in entries if entry.url.startswith(prefixes)]

    def _size_besides_body(self, url: bytes, response: StoredResponse) -> int:
        return size_in_memory(url, response, 0)

    def _new_draft(self, claim: Claim, length: int | None) -> Draft:
        return MemoryDraft(claim)

    def new_partial(self, length: int) -> PartialMemory:
        return PartialMemory(length)

    def _keep(self, entry: Entry) -> int:
        body = entry.body
        size = body.size if isinstance(body, PartialMemory) else body.length
        return size_in_memory(entry.url, entry.response, size or 0)
