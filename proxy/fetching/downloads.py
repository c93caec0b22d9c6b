"""Bodies that are being stored. Each has a task of its own, so no client can slow or end it."""

import asyncio
import logging
from functools import partial

from proxy.fetching.fetch import Fetch
from proxy.upstream.errors import UpstreamError

MAX_ABANDONED = 256

logger = logging.getLogger(__name__)


class Downloads:
    def __init__(self, abandon_timeout: float) -> None:
        self._abandon_timeout = abandon_timeout
        self._running: set[asyncio.Task[None]] = set()
        self._abandoned: dict[asyncio.Task[None], asyncio.TimerHandle] = {}

    def take_over(self, fetch: Fetch) -> None:
        """Its first reader must be open already."""
        fetch.taken_over = True
        task = asyncio.create_task(fetch.download())
        task.add_done_callback(partial(self._ended, fetch))
        fetch.fill.spool.on_readers_changed = partial(self._readers_changed, fetch, task)
        self._running.add(task)

    async def close(self) -> None:
        for task in self._running:
            task.cancel()
        if self._running:
            await asyncio.wait(self._running)

    def _readers_changed(self, fetch: Fetch, task: asyncio.Task[None]) -> None:
        """With none left it goes on for a while, since a client that failed will often retry."""
        self._reprieve(task)
        if fetch.fill.spool.has_readers:
            return
        if fetch.fill.wanted and len(self._abandoned) < MAX_ABANDONED:
            self._abandoned[task] = task.get_loop().call_later(self._abandon_timeout, task.cancel)
        else:
            task.cancel()

    def _reprieve(self, task: asyncio.Task[None]) -> None:
        if timer := self._abandoned.pop(task, None):
            timer.cancel()

    def _ended(self, fetch: Fetch, task: asyncio.Task[None]) -> None:
        self._running.remove(task)
        self._reprieve(task)
        error = None if task.cancelled() else task.exception()
        if error is not None and not isinstance(error, UpstreamError):
            logger.error("unexpected error while storing a response", exc_info=error)
        fetch.close(error)
