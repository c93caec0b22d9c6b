"""What every store does, wherever it keeps its entries.

The catalog of keys is always in memory, so a miss is known at once. An entry may have to be
loaded, and its body read. Entries are immutable, and a late change finds that its own has gone.
"""

from abc import ABC, abstractmethod
from collections import Counter
from collections.abc import AsyncIterator, Callable, Mapping, Sequence
from typing import NamedTuple, Protocol

from proxy.caching.stored import StoredResponse
from proxy.common.values import Address
from proxy.policies.base import TYPICAL_COST, Cost, Policy
from proxy.store.body import DamagedBodyError, Draft
from proxy.store.catalog import Catalog
from proxy.store.entry import Entry
from proxy.store.files import give_way
from proxy.store.fill import Declined, Fill, Fills
from proxy.store.floor import FreeSpace
from proxy.store.health import DiskHealth, Fault
from proxy.store.inventory import Inventory, Item
from proxy.store.keys import URL_KEY_SIZE, entry_key, url_key
from proxy.store.partial.assemblies import Assemblies
from proxy.store.partial.body import PartialBody
from proxy.store.room import Claim, Usage
from proxy.store.spool import Spool
from proxy.store.untracking import untrack
from proxy.store.uses import Uses

PURGE_STEP = 512


class Loaded(NamedTuple):
    variants: Sequence[Entry]
    found_damage: bool


class PurgeError(Exception):
    """The message names the cause."""


class Entries(Protocol):
    """Those that are in memory, by key."""

    def get(self, key: bytes, /) -> Entry | None: ...

    def __setitem__(self, key: bytes, entry: Entry, /) -> None: ...

    def pop(self, key: bytes, default: None, /) -> object: ...


class Store(ABC):
    def __init__(
        self,
        policy: Policy[bytes],
        max_claimed: int,
        entries: Entries,
        at_hand: Mapping[bytes, Entry],
        health: DiskHealth,
        max_variants: int,
    ) -> None:
        self.health = health
        self.on_started_over: Callable[[], None] | None = None
        """Its folder may have been made anew."""
        self.weighs_cost = policy.weighs_cost
        self._catalog = Catalog(policy, max_claimed, max_variants, self._forget)
        self.room = self._catalog.room
        self._entries = entries
        self._at_hand = at_hand
        """Those of them that are quickest to find."""
        self._purging: list[bytes] = []
        self._fills = Fills(self, max_variants)
        self.assemblies = Assemblies(self, max_variants)
        self.uses = Uses(policy, at_hand, self._fills, self.assemblies)
        self.inventory = Inventory(self)

    def variants(self, url: bytes) -> Sequence[Entry] | None:
        """Newest first. None if it takes `load` to tell."""
        digest = url_key(url)
        if self.health.loading and not self._is_settled(digest):
            return None
        only, has_others = self._at_hand.get(digest), digest in self._catalog.families[digest[0]]
        if only is not None and not has_others and url not in self.assemblies.by_url:
            return [only] if only.url == url else []
        variants = []
        for key in self._catalog.keys_of(digest):
            entry = self._at_hand.get(key) or self._entries.get(key)
            if entry is None:
                return None
            # Two URLs with one digest could be found with enough effort.
            if entry.url == url:
                variants.append(entry)
        if url in self.assemblies.by_url:
            variants += [assembly.entry for assembly in self.assemblies.by_url[url].values()]
        if len(variants) > 1:
            variants.sort(key=lambda entry: -entry.response.born)
        return variants

    async def load(self, url: bytes) -> Loaded:
        return Loaded(self.variants(url) or (), False)

    async def url_of(self, key: bytes) -> bytes | None:
        growing = (each.entry for each in self.assemblies if each.entry.key == key)
        entry = self._entries.get(key) or next(growing, None)
        return None if entry is None else entry.url

    def growing(self, url: bytes) -> Sequence[Entry]:
        return self._fills.growing(url)

    def holds(self, key: bytes) -> bool:
        return key in self._catalog.policy

    def touch(self, entry: Entry) -> None:
        """Tell the policy that the entry was used. It hears before anything more is fetched."""
        self.uses.hits.add(entry)
        if entry.body.resident is None:
            self.uses.hits.settle()

    async def warm(self, entry: Entry) -> None:  # noqa: B027
        """Bring the body into memory, if it belongs there. Raises UnreadableBodyError."""

    def open_fill(self, url: bytes) -> Fill:
        self.uses.hits.settle()
        return Fill(self._fills, url)

    def take_out(self, entry: Entry) -> Entry | None:
        """From the policy's reach, until it is `put` back. None if it has gone."""
        if (held := self._held(entry)) is not None:
            self._catalog.take_out(held.key)
            self._entries.pop(held.key, None)
        return held

    def save_progress(self, entry: Entry) -> None:  # noqa: B027
        """Of an object that is being assembled."""

    def forget_progress(self, entry: Entry) -> None:
        self._forget(entry.key)

    def put(self, entry: Entry, cost: Cost = TYPICAL_COST) -> None:
        self.uses.hits.settle()
        if other := self.assemblies.with_key_of(entry):
            other.drop()
        self._entries[entry.key] = entry
        untrack(entry)
        size = self._keep(entry)
        self._catalog.add(entry.key, size, cost)
        self.uses.note_response(entry.key, size)

    def update(self, entry: Entry, response: StoredResponse, source: Address) -> Entry:
        """The entry with new metadata. It is stored unless its body has gone or been replaced."""
        held = self._held(entry)
        key = entry_key(entry.url, response)
        updated = Entry(entry.url, key, response, (held or entry).body, source)
        # Writing it anew could move it behind a purge's back.
        is_doomed = entry.url.startswith(tuple(self._purging))
        if key != entry.key or is_doomed:
            self.remove(entry)
        if is_doomed:
            return updated
        if assembly := self.assemblies.of(entry):
            assembly.entry = updated
        elif held is not None:
            self.put(updated)
        elif fill := self._fills.writing(entry):
            fill.entry = updated
        return updated

    def remove(self, entry: Entry) -> None:
        """Does nothing if its body has gone or been replaced."""
        if assembly := self.assemblies.of(entry):
            assembly.drop()
        elif self._held(entry):
            self._catalog.remove(entry.key)
        elif fill := self._fills.writing(entry):
            fill.withdraw()

    def remove_damaged(self, entry: Entry, error: DamagedBodyError) -> bool:
        """False if it had been evicted, which explains a missing file."""
        held = self._held(entry) is not None
        if held:
            self.health.report(Fault.OBJECT, f"dropped a damaged object: {error}")
        self.remove(entry)
        return held

    def invalidate(self, url: bytes) -> None:
        """Remove every variant of the URL, and withdraw its fills."""
        self._withdraw(url)
        self._remove_all(url_key(url))

    async def purge(self, url: bytes) -> int:
        """`invalidate`, made to last. Gives the number of responses removed."""
        purged = len((await self.load(url)).variants)
        self.invalidate(url)
        await self.flush(url)
        return purged

    async def purge_prefix(self, prefix: bytes) -> int:
        """The same for all URLs that start so, in small steps. Raises PurgeError."""
        urls = {*self._fills.urls(), *self.assemblies.by_url}
        purged = sum(self._withdraw(url) for url in urls if url.startswith(prefix))
        self._purging.append(prefix)
        try:
            async for keys in self._keys_under(prefix):
                for digest, found in Counter(key[:URL_KEY_SIZE] for key in keys).items():
                    # Other variants would go uncounted. While loading, the catalog may have none.
                    purged += max(found, len(self._catalog.keys_of(digest)))
                    self._remove_all(digest)
                await give_way()
        finally:
            self._purging.remove(prefix)
        return purged

    async def catch_up(self) -> None:  # noqa: B027
        """Wait if too many changes are unwritten. Call it before an `update`."""

    async def flush(self, url: bytes) -> None:  # noqa: B027
        """Wait until the URL's changes so far would outlast the death of this process."""

    async def save_tuning(self, saved: bytes) -> None:  # noqa: B027
        """Keep this for the next start, if anything is kept."""

    async def close(self) -> None:  # noqa: B027
        """Call it when no fill or reader is left."""

    def declines(
        self, url: bytes, response: StoredResponse, length: int | None, candidate: bytes | None
    ) -> Declined | None:
        size = self._size_besides_body(url, response) + (length or 0)
        if not (room := self.room).could_hold(size):
            if candidate and length:
                self.uses.note_response(candidate, size)
            return Declined.DISK_FULL if room.capacity < size <= room.bound else Declined.TOO_LARGE
        if obstacle := self._obstacle():
            return obstacle
        policy = self._catalog.policy
        if candidate and length and candidate not in policy and policy.turns_away(candidate, size):
            self.uses.note_response(candidate, size)
            return Declined.NOT_ADMITTED
        return None

    def draft(self, url: bytes, response: StoredResponse, length: int | None) -> Draft | None:
        claim = self.claim(url, response, 0)
        return None if claim is None else self._new_draft(claim, length)

    def claim(self, url: bytes, response: StoredResponse, body_size: int) -> Claim | None:
        claim = Claim(self.room)
        return claim if claim.grow(self._size_besides_body(url, response) + body_size) else None

    def free_space(self) -> FreeSpace | None:
        return None

    async def make_way(self) -> None:  # noqa: B027
        """Call it between taking room for bytes and writing them."""

    @abstractmethod
    def new_partial(self, length: int) -> PartialBody: ...

    @abstractmethod
    def usage(self) -> Sequence[Usage]:
        """The first tier is the one that the policy governs."""

    @abstractmethod
    def items_under(self, prefixes: tuple[bytes, ...]) -> AsyncIterator[list[Item]]:
        """For `inventory`, which weeds out what has gone or comes twice."""

    @abstractmethod
    def _size_besides_body(self, url: bytes, response: StoredResponse) -> int: ...

    @abstractmethod
    def _new_draft(self, claim: Claim, length: int | None) -> Draft: ...

    @abstractmethod
    def _keys_under(self, prefix: bytes) -> AsyncIterator[Sequence[bytes]]:
        """It ends only when the removal of those that it gave would outlast this process."""

    def _withdraw(self, url: bytes) -> int:
        """Gives the number of partial objects that this removed."""
        self._fills.invalidate(url)
        return self.assemblies.drop_all(url)

    def _remove_all(self, url_key: bytes) -> None:
        for key in self._catalog.keys_of(url_key):
            self._catalog.remove(key)

    def _is_settled(self, url_key: bytes) -> bool:
        """While loading, whether the catalog has all the keys of this URL."""
        return True

    def _obstacle(self) -> Declined | None:
        return None

    @abstractmethod
    def _keep(self, entry: Entry) -> int:
        """Write a new or changed entry to wherever it belongs. Returns the bytes to count."""

    def _forget(self, key: bytes) -> None:
        self._entries.pop(key, None)

    def _held(self, entry: Entry) -> Entry | None:
        """The stored entry that has this one's body."""
        body = entry.body
        if assembly := self.assemblies.of(entry):
            return assembly.entry
        if isinstance(body, Spool) and body.stored is not None:
            body = body.stored.body
        held = self._entries.get(entry.key)
        return held if held is not None and held.body is body else None
