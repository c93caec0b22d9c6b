"""A policy that can be exchanged for another while it holds objects.

Each request moves a few keys to the successor, the most valued first. Until the last has gone,
victims come from the predecessor, which is left with those that it valued least.
"""

from collections.abc import Container, Iterator

from proxy.policies.base import TYPICAL_COST, Cost, Key, Policy

KEYS_PER_REQUEST = 8


class Handover(Policy[Key]):
    """The policies within must accept any size, and follow no links."""

    def __init__(self, first: Policy[Key]) -> None:
        super().__init__(first.capacity)
        self._leaving: Policy[Key] | None = None
        self._waiting: Policy[Key] | None = None
        self._is_moving = False
        self._batches: Iterator[list[Key]] = iter(())
        self._next_to_move: list[Key] = []
        self._join(first)

    def __len__(self) -> int:
        return sum(map(len, self._policies()))

    def __contains__(self, key: object) -> bool:
        return key in self._current or (self._leaving is not None and key in self._leaving)

    def size_of(self, key: Key) -> int:
        return (self._holder_of(key) if self._is_moving else self._current).size_of(key)

    @property
    def newest(self) -> Policy[Key]:
        return self._current if self._waiting is None else self._waiting

    def hand_to(self, successor: Policy[Key]) -> None:
        """It must be empty. It waits for a handover that is under way."""
        self._waiting, self._is_moving = successor, True

    def turns_away(self, key: Key, size: int, cost: Cost = TYPICAL_COST) -> bool:
        return self._leaving is None and self._current.turns_away(key, size, cost)

    def access(self, key: Key) -> None:
        if self._is_moving:
            self._step()
            self._move(key)
        self._current.access(key)

    def admit(self, key: Key, size: int, cost: Cost = TYPICAL_COST) -> list[Key]:
        if self._is_moving:
            self._step()
        if self._leaving is not None:
            if size > self.capacity:
                return [key]
            victims = self._evict_down_to(self.capacity - size)
            return self._settled(victims + self._current.admit(key, size, cost))
        victims = self._current.admit(key, size, cost)
        self.used = self._current.used
        return victims

    def resize(self, key: Key, size: int) -> list[Key]:
        victims = self._settled(self._holder_of(key).resize(key, size))
        return victims + self._evict_down_to(self.capacity)

    def remove(self, key: Key) -> None:
        self._holder_of(key).remove(key)
        self._settled([])

    def evict(self) -> Key:
        return self._settled([(self._leaving or self._current).evict()])[0]

    def set_capacity(self, capacity: int) -> list[Key]:
        self.capacity = self._current.capacity = capacity
        if self._leaving is not None:
            self._leaving.capacity = capacity
        return self._evict_down_to(capacity)

    def ranking(self) -> Iterator[list[Key]]:
        for policy in self._policies():
            yield from policy.ranking()

    def portable_state_of(self, key: Key) -> bytes:
        return self._holder_of(key).portable_state_of(key)

    def restore(self, key: Key, size: int, state: bytes = b"") -> list[Key]:
        if self.used + size > self.capacity:
            return [key]
        return self._settled(self._current.restore(key, size, state))

    def _held(self) -> Container[Key]:
        return self if self._is_moving else self._current

    def _settled(self, victims: list[Key]) -> list[Key]:
        self.used = self._current.used + (0 if self._leaving is None else self._leaving.used)
        return victims

    def _policies(self) -> list[Policy[Key]]:
        return [self._current] if self._leaving is None else [self._current, self._leaving]

    def _holder_of(self, key: Key) -> Policy[Key]:
        leaving = self._leaving
        return leaving if leaving is not None and key in leaving else self._current

    def _join(self, policy: Policy[Key]) -> None:
        self._current = policy
        policy.set_capacity(self.capacity)
        if policy.counts is not None:
            policy.counts.objects_when_full = self.objects_when_full

    def _step(self) -> None:
        if self._leaving is None:
            successor, self._waiting = self.newest, None
            self._leaving = self._current
            successor.take_over(self._leaving)
            self._join(successor)
        if not self._next_to_move:
            if (batch := next(self._batches, None)) is None:
                self._batches = self._leaving.ranking()
            self._next_to_move = (batch or [])[::-1]
        for _ in range(min(KEYS_PER_REQUEST, len(self._next_to_move))):
            self._move(self._next_to_move.pop())
        if not self._leaving:
            self._leaving, self._batches, self._next_to_move = None, iter(()), []
            self._is_moving = self._waiting is not None

    def _move(self, key: Key) -> None:
        if self._leaving is not None and key in self._leaving:
            size, state = self._leaving.size_of(key), self._leaving.portable_state_of(key)
            self._leaving.remove(key)
            self._current.restore(key, size, state)
