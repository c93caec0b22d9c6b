"""Least recently used."""

from collections.abc import Iterator

from proxy.policies.base import Cost, Key
from proxy.policies.key_queue import KeyQueue
from proxy.policies.plain import PlainPolicy


class Lru(PlainPolicy[Key]):
    def __init__(self, capacity: int) -> None:
        super().__init__(capacity)
        self._queue: KeyQueue[Key] = KeyQueue()

    def access(self, key: Key) -> None:
        self._queue.renew(key)

    def ranking(self) -> Iterator[list[Key]]:
        return self._queue.newest_first()

    def _insert(self, key: Key, size: int, cost: Cost) -> None:
        self._queue.push(key)

    def _insert_lowest(self, key: Key, size: int, state: bytes) -> None:
        self._queue.push_oldest(key)

    def _delete(self, key: Key) -> None:
        self._queue.remove(key)

    def _pop_victim(self) -> Key:
        return self._queue.pop_oldest()
