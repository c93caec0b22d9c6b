"""A policy that can be exchanged for another while it holds objects.

Each request moves a few keys to the successor, the most valued first. Until the last has gone,
victims come from the predecessor, which is left with those that it valued least.
"""

from collections.abc import Iterator

from proxy.policies.base import TYPICAL_COST, Cost, Key, Policy
from proxy.policies.counts import WindowCounts

KEYS_PER_REQUEST = 8


class Handover(Policy[Key]):
    """It does the evicting itself, so the policies within always have room."""

    # A successor may.
    watches_requests = True

    def __init__(self, first: Policy[Key]) -> None:
        super().__init__(first.capacity)
        self._current = first
        self._leaving: Policy[Key] | None = None
        self._waiting: Policy[Key] | None = None
        self._batches: Iterator[list[Key]] = iter(())
        self._next_to_move: list[Key] = []
        self._join(first)

    @property
    def newest(self) -> Policy[Key]:
        return self._current if self._waiting is None else self._waiting

    def hand_to(self, successor: Policy[Key]) -> None:
        """It must be empty, and accept any size. It waits for a handover that is under way."""
        self._waiting = successor

    def turns_away(self, key: Key, size: int, cost: Cost = TYPICAL_COST) -> bool:
        return self._leaving is None and self._current.turns_away(key, size, cost)

    def note_request(self, page: Key, referrer: Key | None, now: float) -> None:
        self._step()
        self._current.note_request(page, referrer, now)

    def access(self, key: Key) -> None:
        self._move(key)
        self._current.access(key)

    def resize(self, key: Key, size: int) -> list[Key]:
        victims = self._holder_of(key).resize(key, size)
        self.used += size - self._sizes[key]
        self._sizes[key] = size
        self.used -= sum(map(self._sizes.pop, victims))
        return victims + self._evict_down_to(self.capacity)

    def set_capacity(self, capacity: int) -> list[Key]:
        victims = super().set_capacity(capacity)
        for policy in self._policies():
            policy.set_capacity(capacity)
        return victims

    def ranking(self) -> Iterator[list[Key]]:
        for policy in self._policies():
            yield from policy.ranking()

    def portable_state_of(self, key: Key) -> bytes:
        return self._holder_of(key).portable_state_of(key)

    def _insert(self, key: Key, size: int, cost: Cost) -> None:
        self._current.admit(key, size, cost)

    def _insert_lowest(self, key: Key, size: int, state: bytes) -> None:
        self._current.restore(key, size, state)

    def _delete(self, key: Key) -> None:
        self._holder_of(key).remove(key)

    def _pop_victim(self) -> Key:
        return (self._leaving or self._current).evict()

    def _policies(self) -> list[Policy[Key]]:
        return [self._current] if self._leaving is None else [self._current, self._leaving]

    def _holder_of(self, key: Key) -> Policy[Key]:
        leaving = self._leaving
        return leaving if leaving is not None and key in leaving else self._current

    def _join(self, policy: Policy[Key]) -> None:
        policy.keys_of = lambda page: self.keys_of(page)
        policy.set_capacity(self.capacity)
        if policy.counts is not None:
            policy.counts.objects_when_full = self.objects_when_full

    def _step(self) -> None:
        if self._leaving is None:
            if self._waiting is None:
                return
            self._leaving, self._current, self._waiting = self._current, self._waiting, None
            self._join(self._current)
            old, new = self._leaving.counts, self._current.counts
            if isinstance(old, WindowCounts) and isinstance(new, WindowCounts):
                new.take_over(old)
        if not self._next_to_move:
            if (batch := next(self._batches, None)) is None:
                self._batches = self._leaving.ranking()
            self._next_to_move = (batch or [])[::-1]
        for _ in range(min(KEYS_PER_REQUEST, len(self._next_to_move))):
            self._move(self._next_to_move.pop())
        if not self._leaving:
            self._leaving, self._batches, self._next_to_move = None, iter(()), []

    def _move(self, key: Key) -> None:
        if self._leaving is not None and key in self._leaving:
            state = self._leaving.portable_state_of(key)
            self._leaving.remove(key)
            self._current.restore(key, self._sizes[key], state)
