"""A bound in bytes, shared by the keys that a policy holds and the bodies that are arriving."""

from collections.abc import Callable, Iterable
from typing import NamedTuple, Protocol

from proxy.policies.base import TYPICAL_COST, Cost, Policy


class Usage(NamedTuple):
    tier: str
    capacity: int
    used: int
    objects: int
    evictions: int


class Room:
    """Claims take their room by lowering the policy's capacity."""

    def __init__(
        self, policy: Policy[bytes], max_claimed: int, on_evicted: Callable[[bytes], None]
    ) -> None:
        self.policy = policy
        self.bound = policy.capacity
        self.capacity = policy.capacity
        """Less than the bound while it is limited."""
        self.claimed = 0
        self.evictions = 0
        self._max_claimed = max_claimed
        self._on_evicted = on_evicted

    @property
    def free(self) -> int:
        return self.policy.capacity - self.policy.used

    @property
    def held(self) -> int:
        return self.policy.used + self.claimed

    @property
    def is_limited(self) -> bool:
        return self.capacity < self.bound

    def could_hold(self, size: int) -> bool:
        return size <= self._max_claimed and size <= self.capacity and self.policy.accepts(size)

    def hold(self, key: bytes, size: int, cost: Cost = TYPICAL_COST) -> None:
        """Add a key, or change its size. It may be evicted at once."""
        policy = self.policy
        self._evict(policy.resize(key, size) if key in policy else policy.admit(key, size, cost))

    def restore(self, key: bytes, size: int, state: bytes) -> None:
        self._evict(self.policy.restore(key, size, state))

    def change_claims(self, extra: int) -> bool:
        if extra >= 0 and self.claimed + extra > min(self._max_claimed, self.capacity):
            return False
        self.claimed += extra
        self._evict(self.policy.set_capacity(max(self.capacity - self.claimed, 0)))
        return True

    def limit_to(self, limit: int, most_evictions: int) -> bool:
        """Move the capacity towards `limit`, within the bound. False if it is not there yet."""
        policy, limit = self.policy, min(limit, self.bound)
        while most_evictions and policy.used and self.held > limit:
            self._evict([policy.evict()])
            most_evictions -= 1
        capacity = max(limit, self.held) if policy.used else limit
        if capacity != self.capacity:
            self.capacity = capacity
            policy.rescale(max(capacity, 1))
            self._evict(policy.set_capacity(max(capacity - self.claimed, 0)))
        return capacity == limit

    def usage(self, tier: str) -> Usage:
        return Usage(tier, self.bound, self.held, len(self.policy), self.evictions)

    def _evict(self, keys: Iterable[bytes]) -> None:
        for key in keys:
            self.evictions += 1
            self._on_evicted(key)


class Claimable(Protocol):
    def could_hold(self, size: int) -> bool: ...

    def change_claims(self, extra: int) -> bool: ...


class Claim:
    """The room that one arriving body has taken."""

    def __init__(self, room: Claimable) -> None:
        self._room = room
        self.size = 0

    def grow(self, extra: int) -> bool:
        if not (self._room.could_hold(self.size + extra) and self._room.change_claims(extra)):
            return False
        self.size += extra
        return True

    def release(self) -> None:
        if self.size:
            self._room.change_claims(-self.size)
            self.size = 0
