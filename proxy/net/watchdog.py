"""A timeout that is set and cleared often and seldom runs out, so it leaves its timer running."""

import asyncio
from collections.abc import Callable


class Watchdog:
    __slots__ = ("_deadline", "_loop", "_timer", "on_expiry")

    def __init__(self, loop: asyncio.AbstractEventLoop) -> None:
        self.on_expiry: Callable[[], None] | None = None
        """None while it is not set."""
        self._loop = loop
        self._deadline = 0.0
        self._timer: asyncio.TimerHandle | None = None

    def set(self, seconds: float, on_expiry: Callable[[], None]) -> None:
        """No deadline may be earlier than one that has yet to come."""
        self._deadline, self.on_expiry = self._loop.time() + seconds, on_expiry
        if self._timer is None:
            self._timer = self._loop.call_later(seconds, self._check)

    def stop(self) -> None:
        if self._timer is not None:
            self._timer.cancel()
        self._timer = self.on_expiry = None

    def _check(self) -> None:
        self._timer = None
        if self.on_expiry is not None:
            if (left := self._deadline - self._loop.time()) > 0:
                self._timer = self._loop.call_later(left, self._check)
            else:
                self.on_expiry()
