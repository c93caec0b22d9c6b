"""The interface of an eviction policy."""

import weakref
from abc import ABC, abstractmethod
from collections.abc import Callable, Container, Iterable, Iterator
from itertools import count
from typing import Generic, NamedTuple

from proxy.policies.counts import Counts, WindowCounts
from proxy.policies.counts import Key as Key

RANKING_BATCH = 4096
COUNT_BYTES, LONG_STATE_BYTES = 6, 16
MORE_THAN_A_COUNT = b"\x01"
"""Follows the count in a state that goes on, and is the version of what follows."""


class Cost(NamedTuple):
    """What it takes to fetch from an object's origin."""

    latency: float
    """Seconds until a response begins."""
    bandwidth: float
    """Bytes a second from then on."""


TYPICAL_COST = Cost(latency=0.1, bandwidth=1_000_000)
# A shorter body comes in one burst, which says nothing of the bandwidth.
MIN_BYTES_FOR_BANDWIDTH = 16 * 1024
# No measurement counts as less, so that nothing is free or infinitely quick.
SHORTEST_TIME = 0.0001


def is_portable(state: bytes) -> bool:
    """Whether any policy can be given it."""
    goes_on = len(state) == LONG_STATE_BYTES and state.startswith(MORE_THAN_A_COUNT, COUNT_BYTES)
    return goes_on or len(state) == COUNT_BYTES


def count_in(state: bytes) -> int:
    """The reverse of `Policy.portable_state_of`. Any other state counts as one request."""
    return int.from_bytes(state[:COUNT_BYTES]) if is_portable(state) else 1


class Policy(ABC, Generic[Key]):
    """Decides which keys to hold. After every call, `used <= capacity`.

    A method that evicts returns its victims, which the policy has already forgotten. Room is made
    before a newcomer is added, so it makes no difference if the store makes some in advance.
    """

    watches_requests = False
    """Whether `note_request` needs calling."""
    weighs_cost = False
    """Whether the cost given to `admit` matters."""

    def __init__(self, capacity: int) -> None:
        self.capacity = capacity
        self.used = 0
        self.keys_of: Callable[[Key], Iterable[Key]] = lambda page: (page,)
        """The keys under which a page may be held. A store whose pages have variants sets this."""
        self.counts: Counts[Key] | None = None
        self._full_capacity = capacity

    @abstractmethod
    def __len__(self) -> int: ...

    @abstractmethod
    def __contains__(self, key: object) -> bool: ...

    @abstractmethod
    def size_of(self, key: Key) -> int: ...

    def gauge(self) -> Callable[[], float]:
        """Tells how many objects it would hold when full, going by the mean size of those held.

        It is for the policy's own parts, and weak so that a discarded shadow is freed at once.
        """
        policy = weakref.proxy(self)
        return lambda: policy._full_capacity * len(policy) / (policy.used or 1)

    def accepts(self, size: int) -> bool:
        """Whether an object of this size is worth holding, given the room."""
        return True

    def turns_away(self, key: Key, size: int, cost: Cost = TYPICAL_COST) -> bool:
        """Whether a newcomer is worth less than it would evict. If so, its request is counted.

        `admit` asks this itself. Whoever makes room in advance must ask before doing so.
        """
        return False

    def note_request(self, page: Key, referrer: Key | None, now: float) -> None:
        """Hear of any request, storable or not, before its `access` or `admit`."""

    @abstractmethod
    def access(self, key: Key) -> None:
        """Note a request for a held key."""

    @abstractmethod
    def admit(self, key: Key, size: int, cost: Cost = TYPICAL_COST) -> list[Key]:
        """Make room for a key that is not held, and add it. A refused key is its own victim."""

    def replay(self, keys: Iterable[Key], sizes: Iterable[int]) -> list[int]:
        """`access` or `admit` each key in turn. Returns the places of the misses."""
        held, missed = self._held(), []
        for place, key, size in zip(count(), keys, sizes):
            if key in held:
                self.access(key)
            else:
                self.admit(key, size)
                missed.append(place)
        return missed

    @abstractmethod
    def resize(self, key: Key, size: int) -> list[Key]:
        """Change the size of a held key, keeping its standing. It may be among the victims."""

    @abstractmethod
    def remove(self, key: Key) -> None:
        """Forget a held key."""

    @abstractmethod
    def evict(self) -> Key:
        """Give up the next victim."""

    def set_capacity(self, capacity: int) -> list[Key]:
        self.capacity = capacity
        return self._evict_down_to(capacity)

    def rescale(self, full_capacity: int) -> None:
        """The cache has a new size to stay, which its shares go by. `set_capacity` must follow."""
        self._full_capacity = full_capacity

    @abstractmethod
    def ranking(self) -> Iterator[list[Key]]:
        """The held keys, the next victim last, in batches that are each quick to make.

        The policy may be used between batches. Keys that move meanwhile may be missed or repeated.
        """

    def state_of(self, key: Key) -> bytes:
        """What it knows of a held key besides its rank, such as its count. At most 255 bytes."""
        return self.portable_state_of(key)

    def portable_state_of(self, key: Key) -> bytes:
        """The part of that which any policy that counts requests can use."""
        return b"" if self.counts is None else self.counts[key].to_bytes(COUNT_BYTES)

    @abstractmethod
    def restore(self, key: Key, size: int, state: bytes = b"") -> list[Key]:
        """Add the next key of a `ranking`, if it fits. `state` is its own kind's, or portable."""

    def reinstate(self, key: Key, state: bytes) -> None:
        """`restore`, for a key that was needed, and so added, before its turn came."""
        size = self.size_of(key)
        self.remove(key)
        self.restore(key, size, state)

    def learn_from(self, other: "Policy[Key]") -> None:
        """While empty, copy what another knows of past requests."""
        if isinstance(self.counts, WindowCounts) and isinstance(other.counts, WindowCounts):
            self.counts.copy_from(other.counts)

    def see_only(self, share: float) -> None:
        """It will get this share of all keys, so its memory of past requests shrinks to match."""
        if isinstance(self.counts, WindowCounts):
            self.counts.share = share

    def _held(self) -> Container[Key]:
        return self

    def _evict_down_to(self, limit: int) -> list[Key]:
        victims = []
        while self.used > limit:
            victims.append(self.evict())
        return victims
