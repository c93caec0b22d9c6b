"""Which keys are stored, and which belong to each URL. This is all that a cold object costs in RAM.

The policy itself is the set of keys. Only a URL with variants or parts has a row beside it.
"""

from collections.abc import Callable

from proxy.policies.base import Cost, Policy
from proxy.store.keys import URL_KEY_SIZE, replaces
from proxy.store.room import Room


class Catalog:
    def __init__(
        self,
        policy: Policy[bytes],
        max_claimed: int,
        max_variants: int,
        on_gone: Callable[[bytes], None],
    ) -> None:
        """`on_gone` hears of every key that leaves, evicted or removed."""
        self.policy = policy
        self.room = Room(policy, max_claimed, self._unlist)
        policy.keys_of = self.keys_of
        self._max_variants = max_variants
        self._on_gone = on_gone
        self.families: list[dict[bytes, tuple[bytes, ...]]] = [{} for _ in range(256)]
        """The keys of each URL that has any but its own, by the first byte of that.

        One table of a million would stall the process whenever it grew.
        """

    def keys_of(self, url_key: bytes) -> tuple[bytes, ...]:
        """Newest first."""
        family = self.families[url_key[0]].get(url_key)
        return family or ((url_key,) if url_key in self.policy else ())

    def add(self, key: bytes, size: int, cost: Cost) -> None:
        """Removes the keys that it replaces. If it is held already, it keeps its standing."""
        if len(key) > URL_KEY_SIZE or key in self.families[key[0]]:
            self._join_family(key)
        if key in self.policy:
            self.policy.access(key)
        self.room.hold(key, size, cost)

    def restore(self, key: bytes, size: int, state: bytes | None) -> None:
        """Take back a key of an earlier run: next in its order, or with no `state`, as new."""
        url_key = key[:URL_KEY_SIZE]
        if key != url_key or url_key in self.families[key[0]]:
            self._list(url_key, (*self.keys_of(url_key), key))
        if state is None:
            self.room.hold(key, size)
        else:
            self.room.restore(key, size, state)

    def remove(self, key: bytes) -> None:
        if key in self.policy:
            self.policy.remove(key)
            self._unlist(key)

    def take_out(self, key: bytes) -> None:
        """For a while, so it has not gone."""
        self.policy.remove(key)
        self._leave_family(key)

    def _unlist(self, key: bytes) -> None:
        self._leave_family(key)
        self._on_gone(key)

    def _join_family(self, key: bytes) -> None:
        others = [other for other in self.keys_of(key[:URL_KEY_SIZE]) if other != key]
        kept = [other for other in others if not replaces(key, other)][: self._max_variants - 1]
        for other in set(others).difference(kept):
            self.remove(other)
        self._list(key[:URL_KEY_SIZE], (key, *kept))

    def _leave_family(self, key: bytes) -> None:
        url_key = key[:URL_KEY_SIZE]
        if family := self.families[key[0]].get(url_key):
            self._list(url_key, tuple(other for other in family if other != key))

    def _list(self, url_key: bytes, keys: tuple[bytes, ...]) -> None:
        if keys in ((), (url_key,)):
            self.families[url_key[0]].pop(url_key, None)
        else:
            self.families[url_key[0]][url_key] = keys
