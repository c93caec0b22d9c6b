"""The store without a disk. Arriving bodies may hold half of it, and so may one object."""

from collections.abc import AsyncIterator, Sequence

from proxy.caching.stored import StoredResponse
from proxy.policies.base import Policy
from proxy.store.base import PURGE_STEP, Store
from proxy.store.blocks import MemoryDraft
from proxy.store.body import Draft
from proxy.store.entry import Entry, size_in_memory
from proxy.store.health import DiskHealth
from proxy.store.partial.in_memory import PartialMemory
from proxy.store.room import Claim, Usage


class MemoryStore(Store):
    def __init__(self, policy: Policy[bytes], health: DiskHealth, max_variants: int) -> None:
        super().__init__(policy, policy.capacity // 2, {}, health, max_variants)

    def usage(self) -> Sequence[Usage]:
        return [self._catalog.room.usage("memory")]

    async def _keys_under(self, prefix: bytes) -> AsyncIterator[Sequence[bytes]]:
        keys = list(self._entries)
        for start in range(0, len(keys), PURGE_STEP):
            entries = filter(None, map(self._entries.get, keys[start : start + PURGE_STEP]))
            yield [entry.key for entry in entries if entry.url.startswith(prefix)]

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
