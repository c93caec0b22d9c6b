"""Bookkeeping that waits a moment, since doing much of it at once is quicker for each piece."""

import asyncio
from collections.abc import Callable
from typing import Generic, TypeVar

T = TypeVar("T")

MAX_ITEMS = 128
MAX_SECONDS = 0.02


class Backlog(Generic[T]):
    """Whoever needs the results calls `settle` first."""

    def __init__(self, work_off: Callable[[list[T]], None]) -> None:
        self._work_off = work_off
        self._loop = asyncio.get_running_loop()
        self._items: list[T] = []
        self._timer: asyncio.TimerHandle | None = None

    def add(self, item: T) -> None:
        items = self._items
        items.append(item)
        if self._timer is None:
            self._timer = self._loop.call_later(MAX_SECONDS, self._time_is_up)
        elif len(items) >= MAX_ITEMS:
            self.settle()

    def settle(self) -> None:
        if items := self._items:
            self._items = []
            self._work_off(items)

    def _time_is_up(self) -> None:
        self._timer = None
        self.settle()
