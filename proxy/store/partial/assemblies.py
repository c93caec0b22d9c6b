"""The partial objects that are being added to, and how one comes to be."""

from collections.abc import Callable, Iterator
from typing import TYPE_CHECKING, NamedTuple

from proxy.caching.stored import StoredResponse
from proxy.caching.validation import merged
from proxy.common.values import Address
from proxy.store.entry import Entry
from proxy.store.fill import Declined
from proxy.store.keys import entry_key
from proxy.store.partial.assembly import Assembly
from proxy.store.partial.body import PartialBody

if TYPE_CHECKING:
    from proxy.store.base import Store


class Newcomer(NamedTuple):
    """A response that brings some of an object."""

    url: bytes
    response: StoredResponse
    source: Address
    length: int
    """Of the whole."""
    expected: int
    """The bytes that it will probably bring."""
    in_demand: bool


class Assemblies:
    def __init__(self, store: "Store", max_variants: int) -> None:
        self._store, self._max_variants = store, max_variants
        self.by_url: dict[bytes, dict[bytes, Assembly]] = {}

    def __iter__(self) -> Iterator[Assembly]:
        """They may be dropped meanwhile."""
        return iter([each for of_url in self.by_url.values() for each in of_url.values()])

    def with_key_of(self, entry: Entry) -> Assembly | None:
        return self.by_url[entry.url].get(entry.key) if entry.url in self.by_url else None

    def of(self, entry: Entry) -> Assembly | None:
        assembly = self.with_key_of(entry)
        return assembly if assembly is not None and assembly.body is entry.body else None

    def begin(self, new: Newcomer, continues: Callable[[Entry], bool]) -> Assembly | Declined:
        """Where its bytes are to go. It replaces a partial object that it does not continue."""
        store, url, key = self._store, new.url, entry_key(new.url, new.response)
        if (variants := store.variants(url)) is None:
            return Declined.WHOLE_STORED
        old = next((each for each in (*store.growing(url), *variants) if each.key == key), None)
        if old is not None:
            if not isinstance(old.body, PartialBody):
                return Declined.WHOLE_STORED
            if continues(old):
                if assembly := self.resume(old, new.expected):
                    store.update(old, merged(old.response, new.response), old.source)
                return assembly or Declined.NO_ROOM
            old.body.is_obsolete = True
            store.remove(old)
        candidate = None if new.in_demand else key
        if declined := store.declines(url, new.response, new.expected, candidate):
            return declined
        body = store.new_partial(new.length)
        return self._open(Entry(url, key, new.response, body, new.source), 0) or Declined.NO_ROOM

    def resume(self, entry: Entry, expected: int) -> Assembly | None:
        """None if the object has gone, or there is no room."""
        store = self._store
        assert isinstance(entry.body, PartialBody)
        if store.declines(entry.url, entry.response, expected, None):
            return None
        if (assembly := self.of(entry)) or (held := store.take_out(entry)) is None:
            return assembly
        if (assembly := self._open(held, entry.body.size)) is None:
            store.put(held)
        return assembly

    def drop_all(self, url: bytes) -> int:
        """Gives their number."""
        assemblies = list(self.by_url.get(url, {}).values())
        for assembly in assemblies:
            assembly.drop()
        return len(assemblies)

    def remove(self, assembly: Assembly) -> None:
        entry = assembly.entry
        del self.by_url[entry.url][entry.key]
        if not self.by_url[entry.url]:
            del self.by_url[entry.url]

    def _open(self, entry: Entry, size: int) -> Assembly | None:
        if len(self.by_url.get(entry.url, ())) >= self._max_variants:
            return None
        if (claim := self._store.claim(entry.url, entry.response, size)) is None:
            return None
        self._store.save_progress(entry)
        assembly = Assembly(self._store, entry, claim)
        self.by_url.setdefault(entry.url, {})[entry.key] = assembly
        return assembly
