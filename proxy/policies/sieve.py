"""SIEVE: a hand goes from old keys to new, and evicts the first not requested since it passed."""

from collections.abc import Iterator

from proxy.policies.base import Cost, Key
from proxy.policies.key_queue import KeyQueue
from proxy.policies.plain import PlainPolicy

_VISITED, _PASSED = 1, 2


class Sieve(PlainPolicy[Key]):
    def __init__(self, capacity: int) -> None:
        super().__init__(capacity)
        # The hand is between these two.
        self._passed: KeyQueue[Key] = KeyQueue()
        self._ahead: KeyQueue[Key] = KeyQueue()
        self._visited: set[Key] = set()

    def access(self, key: Key) -> None:
        self._visited.add(key)

    def ranking(self) -> Iterator[list[Key]]:
        for queue in (self._passed, self._ahead):
            yield from queue.newest_first()

    def state_of(self, key: Key) -> bytes:
        return bytes([_VISITED * (key in self._visited) | _PASSED * (key in self._passed)])

    def _insert(self, key: Key, size: int, cost: Cost) -> None:
        self._ahead.push(key)

    def _insert_lowest(self, key: Key, size: int, state: bytes) -> None:
        flags = state[0] if len(state) == 1 else 0
        (self._passed if flags & _PASSED else self._ahead).push_oldest(key)
        if flags & _VISITED:
            self._visited.add(key)

    def _delete(self, key: Key) -> None:
        (self._ahead if key in self._ahead else self._passed).remove(key)
        self._visited.discard(key)

    def _pop_victim(self) -> Key:
        while True:
            self._wrap_around()
            key = self._ahead.pop_oldest()
            if key not in self._visited:
                self._wrap_around()
                return key
            self._visited.remove(key)
            self._passed.push(key)

    def _wrap_around(self) -> None:
        if not self._ahead:
            self._ahead, self._passed = self._passed, self._ahead
