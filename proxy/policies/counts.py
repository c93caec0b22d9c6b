"""Ways to count the requests for a key. They differ in what they forget, and each is bounded."""

from collections import OrderedDict, deque
from collections.abc import Callable, Hashable
from math import ceil
from typing import Generic, TypeVar

Key = TypeVar("Key", bound=Hashable)

MIN_REMEMBERED = 100_000
REMEMBERED_PER_OBJECT = 4
# Karakostas and Serpanos suggest a multiple of the objects held. Hit ratios are level by here.
WINDOW_PER_OBJECT = 100
MIN_WINDOW = 1000
MAX_WINDOW = 500_000
_REQUESTS_BETWEEN_RESIZES = 64


class Counts(Generic[Key]):
    """Requests since the key was admitted."""

    def __init__(self) -> None:
        self.on_lowered: Callable[[Key], None] | None = None
        self.objects_when_full: Callable[[], float] = lambda: 0.0
        self._counts: dict[Key, int] = {}

    def __getitem__(self, key: Key) -> int:
        return self._counts.get(key, 0)

    def add(self, key: Key) -> int:
        """Returns the new count."""
        count = self._counts[key] = self._counts.get(key, 0) + 1
        return count

    def restore(self, key: Key, count: int) -> None:
        self._counts[key] = count

    def note_gone(self, key: Key) -> None:
        del self._counts[key]


class LastingCounts(Counts[Key]):
    """All requests. Of keys that are not held, those that left longest ago are forgotten."""

    def __init__(self) -> None:
        super().__init__()
        self._gone: OrderedDict[Key, None] = OrderedDict()

    def add(self, key: Key) -> int:
        self._gone.pop(key, None)
        return super().add(key)

    def restore(self, key: Key, count: int) -> None:
        self._gone.pop(key, None)
        super().restore(key, count)

    def note_gone(self, key: Key) -> None:
        self._gone[key] = None
        held = len(self._counts) - len(self._gone)
        if len(self._gone) > max(MIN_REMEMBERED, REMEMBERED_PER_OBJECT * held):
            del self._counts[self._gone.popitem(last=False)[0]]


class WindowCounts(Counts[Key]):
    """Requests among the last so many, whether or not the key was held."""

    def __init__(self, length: int | None = None, per_object: int = WINDOW_PER_OBJECT) -> None:
        """Without a length, it follows the number of objects that the cache holds."""
        super().__init__()
        self.share = 1.0
        """Of all keys, for a cache that sees only a sample. The window shrinks with it."""
        self._fixed_length = length
        self.per_object = per_object
        self._length = 0
        self._until_resize = 0
        self._window: deque[Key] = deque()

    def add(self, key: Key) -> int:
        counts, window = self._counts, self._window
        count = counts[key] = counts.get(key, 0) + 1
        window.append(key)
        self._until_resize -= 1
        if self._until_resize <= 0:
            self._length, self._until_resize = self._wanted_length(), _REQUESTS_BETWEEN_RESIZES
        # Two at most, so that a window that has shrunk costs no pause.
        may_drop = 2
        while may_drop and len(window) > self._length:
            may_drop -= 1
            oldest = window.popleft()
            if (left := counts[oldest] - 1) > 0:
                counts[oldest] = left
            else:
                del counts[oldest]
            if self.on_lowered:
                self.on_lowered(oldest)
        return count

    def restore(self, key: Key, count: int) -> None:
        """When its requests came is lost. They go before all others, and so leave first."""
        room = (self._fixed_length or MAX_WINDOW) - len(self._window)
        if (missing := min(count - self[key], room)) > 0:
            self._window.extendleft([key] * missing)
            self._counts[key] = self[key] + missing

    def note_gone(self, key: Key) -> None:
        """Its requests stay in the window."""

    def copy_from(self, other: "WindowCounts[Key]") -> None:
        self._window, self._counts = other._window.copy(), other._counts.copy()

    def _wanted_length(self) -> int:
        length = self._fixed_length
        if length is None:
            objects = self.objects_when_full() / self.share
            length = min(max(ceil(self.per_object * objects), MIN_WINDOW), MAX_WINDOW)
        return ceil(length * self.share)
