"""Tells connections when their sockets are ready. The event loop watches them all as one.

The loop's own `add_reader` will not do: after a reset it calls once more and then never again,
though the socket may still hold much to read.

Ready connections are served in rounds: all read, then all act, then all write. Each call into the
kernel pushes the interpreter out of the processor's caches, so taking the connections one at a
time costs nearly twice as much.
"""

import asyncio
import logging
import selectors
from collections.abc import Callable
from typing import Protocol

# Bounds what is read and not yet acted on, and how long a write is held.
_CONNECTIONS_PER_ROUND = 64

logger = logging.getLogger(__name__)


class Watcher(Protocol):
    def collect(self, events: int) -> bool:
        """Whether it has something to deliver. It may have stopped watching for the events."""

    def deliver(self) -> None: ...

    def flush(self) -> None: ...

    def abort(self) -> None: ...


class Poller:
    def __init__(self, loop: asyncio.AbstractEventLoop) -> None:
        self.selector = selectors.DefaultSelector()
        self.users = 0
        self.after_writes: list[Callable[[], None]] = []
        """To be called when those that hold a write have flushed it. Add only if one does."""
        self._loop = loop
        self._holding: list[Watcher] = []
        self._will_flush = False
        loop.add_reader(self.selector.fileno(), self._serve_ready)

    def flush_soon(self, watcher: Watcher) -> None:
        self._holding.append(watcher)
        if not self._will_flush:
            self._will_flush = True
            self._loop.call_soon(self._flush)

    def _serve_ready(self) -> None:
        ready = self.selector.select(0)
        for start in range(0, len(ready), _CONNECTIONS_PER_ROUND):
            self._will_flush = True
            arrived: list[Watcher] = []
            for key, events in ready[start : start + _CONNECTIONS_PER_ROUND]:
                try:
                    if key.data.collect(events):
                        arrived.append(key.data)
                except Exception:
                    _give_up(key.data)
            for watcher in arrived:
                try:
                    watcher.deliver()
                except Exception:
                    _give_up(watcher)
            self._flush()

    def _flush(self) -> None:
        holding, self._holding, self._will_flush = self._holding, [], False
        callbacks, self.after_writes = self.after_writes, []
        for watcher in holding:
            watcher.flush()
        for callback in callbacks:
            try:
                callback()
            except Exception:
                logger.exception("unexpected error on a connection")


def _give_up(watcher: Watcher) -> None:
    logger.exception("unexpected error on a connection")
    watcher.abort()


_pollers: dict[asyncio.AbstractEventLoop, Poller] = {}


class Watch:
    """One socket's place in its loop's poller, which lasts as long as any has one."""

    __slots__ = ("_descriptor", "_loop", "_watcher", "events", "poller")

    def __init__(self, descriptor: int, watcher: Watcher) -> None:
        self.events = 0
        self._descriptor, self._watcher = descriptor, watcher
        self._loop = loop = asyncio.get_running_loop()
        self.poller = _pollers[loop] = _pollers.get(loop) or Poller(loop)
        self.poller.users += 1

    def set(self, events: int) -> None:
        if events == self.events:
            return
        selector = self.poller.selector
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
        poller = self.poller
        poller.users -= 1
        if not poller.users:
            self._loop.remove_reader(poller.selector.fileno())
            poller.selector.close()
            del _pollers[self._loop]
