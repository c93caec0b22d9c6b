"""Tells connections when their sockets are ready. The event loop watches them all as one.

The loop's own `add_reader` will not do: after a reset it calls once more and then never again,
though the socket may still hold much to read.
"""

import asyncio
import logging
import selectors
from typing import Protocol

logger = logging.getLogger(__name__)


class Watcher(Protocol):
    def on_ready(self, events: int) -> None:
        """It may have stopped watching for them since they were collected."""

    def abort(self) -> None: ...


class _Poller:
    def __init__(self, loop: asyncio.AbstractEventLoop) -> None:
        self.selector = selectors.DefaultSelector()
        self.users = 0
        loop.add_reader(self.selector.fileno(), self._dispatch)

    def _dispatch(self) -> None:
        for key, events in self.selector.select(0):
            try:
                key.data.on_ready(events)
            except Exception:
                logger.exception("unexpected error on a connection")
                key.data.abort()


_pollers: dict[asyncio.AbstractEventLoop, _Poller] = {}


class Watch:
    """One socket's place in its loop's poller, which lasts as long as any has one."""

    __slots__ = ("_descriptor", "_loop", "_poller", "_watcher", "events")

    def __init__(self, descriptor: int, watcher: Watcher) -> None:
        self.events = 0
        self._descriptor, self._watcher = descriptor, watcher
        self._loop = loop = asyncio.get_running_loop()
        self._poller = _pollers[loop] = _pollers.get(loop) or _Poller(loop)
        self._poller.users += 1

    def set(self, events: int) -> None:
        if events == self.events:
            return
        selector = self._poller.selector
        if not events:
            selector.unregister(self._descriptor)
        elif self.events:
            selector.modify(self._descriptor, events, self._watcher)
        else:
            selector.register(self._descriptor, events, self._watcher)
        self.events = events

    def close(self) -> None:
        self.set(0)
        del self._watcher
        poller = self._poller
        poller.users -= 1
        if not poller.users:
            self._loop.remove_reader(poller.selector.fileno())
            poller.selector.close()
            del _pollers[self._loop]
