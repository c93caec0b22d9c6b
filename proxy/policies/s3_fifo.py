"""S3-FIFO: a small queue weeds out keys that are requested once, before they reach the main one.

As in libCacheSim, nothing larger than the small queue is held, and until the first eviction, what
that queue has no room for goes straight to the main one.
"""

from collections import OrderedDict
from collections.abc import Iterator

from proxy.policies.base import Cost, Key
from proxy.policies.key_queue import KeyQueue
from proxy.policies.plain import PlainPolicy

SMALL_SHARE = 0.1
HITS_TO_BE_KEPT = 2
MAX_HITS = 3


class S3Fifo(PlainPolicy[Key]):
    def __init__(self, capacity: int) -> None:
        super().__init__(capacity)
        self.rescale(capacity)
        self._small: KeyQueue[Key] = KeyQueue()
        self._main: KeyQueue[Key] = KeyQueue()
        self._hits: dict[Key, int] = {}
        # The sizes of the small queue's last victims: as many bytes as the main queue holds.
        self._ghosts: OrderedDict[Key, int] = OrderedDict()
        self._small_bytes = self._ghost_bytes = 0
        self._has_evicted = False

    def rescale(self, full_capacity: int) -> None:
        super().rescale(full_capacity)
        self._small_capacity = max(int(full_capacity * SMALL_SHARE), 1)
        self._main_capacity = full_capacity - self._small_capacity

    def accepts(self, size: int) -> bool:
        return size <= self._small_capacity

    def access(self, key: Key) -> None:
        self._hits[key] = min(self._hits[key] + 1, MAX_HITS)

    def ranking(self) -> Iterator[list[Key]]:
        for queue in (self._main, self._small):
            yield from queue.newest_first()

    def state_of(self, key: Key) -> bytes:
        return bytes([self._hits[key], key in self._small])

    def _insert(self, key: Key, size: int, cost: Cost) -> None:
        self._hits[key] = 0
        warming_up = not self._has_evicted and self._small_bytes >= self._small_capacity
        if key in self._ghosts or warming_up:
            self._ghost_bytes -= self._ghosts.pop(key, 0)
            self._main.push(key)
        else:
            self._small_bytes += size
            self._small.push(key)
        # Only now, or the room made for a returning key could push out its own ghost.
        self._trim_ghosts(self._main_capacity)

    def _insert_lowest(self, key: Key, size: int, state: bytes) -> None:
        self._hits[key], in_small = state if len(state) == 2 else (0, False)
        self._small_bytes += size * in_small
        (self._small if in_small else self._main).push_oldest(key)

    def _resized(self, key: Key, growth: int) -> None:
        if key in self._small:
            self._small_bytes += growth

    def _delete(self, key: Key) -> None:
        self._resized(key, -self._sizes[key])
        (self._small if key in self._small else self._main).remove(key)
        del self._hits[key]

    def _pop_victim(self) -> Key:
        self._has_evicted = True
        hits = self._hits
        if self.used - self._small_bytes <= self._main_capacity or not self._main:
            while self._small:
                key = self._small.pop_oldest()
                self._small_bytes -= self._sizes[key]
                if hits.pop(key) < HITS_TO_BE_KEPT:
                    self._remember(key)
                    return key
                hits[key] = 0
                self._main.push(key)
        while hits[key := self._main.pop_oldest()]:
            hits[key] -= 1
            self._main.push(key)
        del hits[key]
        return key

    def _remember(self, key: Key) -> None:
        size = self._sizes[key] or 1
        self._ghost_bytes += size - self._ghosts.pop(key, 0)
        self._ghosts[key] = size
        self._trim_ghosts(2 * self._full_capacity)

    def _trim_ghosts(self, limit: int) -> None:
        while self._ghosts and self._ghost_bytes > limit:
            self._ghost_bytes -= self._ghosts.popitem(last=False)[1]
