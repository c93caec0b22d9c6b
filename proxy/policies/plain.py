"""The byte accounting of a policy that keeps its keys and their sizes in one table."""

from abc import abstractmethod
from collections.abc import Container

from proxy.policies.base import TYPICAL_COST, Cost, Key, Policy


class PlainPolicy(Policy[Key]):
    def __init__(self, capacity: int) -> None:
        super().__init__(capacity)
        self._sizes: dict[Key, int] = {}

    def __len__(self) -> int:
        return len(self._sizes)

    def __contains__(self, key: object) -> bool:
        return key in self._sizes

    def size_of(self, key: Key) -> int:
        return self._sizes[key]

    def admit(self, key: Key, size: int, cost: Cost = TYPICAL_COST) -> list[Key]:
        if size > self.capacity or not self.accepts(size) or self.turns_away(key, size, cost):
            return [key]
        victims, sizes = [], self._sizes
        while self.used + size > self.capacity:
            victims.append(victim := self._pop_victim())
            self.used -= sizes.pop(victim)
        sizes[key] = size
        self.used += size
        self._insert(key, size, cost)
        return victims

    def resize(self, key: Key, size: int) -> list[Key]:
        if size > self.capacity or not self.accepts(size):
            self.remove(key)
            return [key]
        self._resized(key, size - self._sizes[key])
        self.used += size - self._sizes[key]
        self._sizes[key] = size
        return self._evict_down_to(self.capacity)

    def remove(self, key: Key) -> None:
        self._delete(key)
        self.used -= self._sizes.pop(key)

    def evict(self) -> Key:
        victim = self._pop_victim()
        self.used -= self._sizes.pop(victim)
        return victim

    def restore(self, key: Key, size: int, state: bytes = b"") -> list[Key]:
        if self.used + size > self.capacity or not self.accepts(size):
            return [key]
        self._sizes[key] = size
        self.used += size
        self._insert_lowest(key, size, state)
        return []

    def _held(self) -> Container[Key]:
        return self._sizes

    @abstractmethod
    def _insert(self, key: Key, size: int, cost: Cost) -> None: ...

    @abstractmethod
    def _insert_lowest(self, key: Key, size: int, state: bytes) -> None: ...

    def _resized(self, key: Key, growth: int) -> None:
        """For a policy that counts bytes of its own."""

    @abstractmethod
    def _delete(self, key: Key) -> None: ...

    @abstractmethod
    def _pop_victim(self) -> Key: ...
