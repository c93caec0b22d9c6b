"""The tasks that store bodies. Each body has its own, so that no client can slow or end it."""

import asyncio
from collections.abc import Coroutine
from typing import Any

MAX_ABANDONED = 256

Download = asyncio.Task[None]


class Downloads:
    def __init__(self, abandon_timeout: float) -> None:
        self._abandon_timeout = abandon_timeout
        self._running: set[Download] = set()
        self._abandoned: dict[Download, asyncio.TimerHandle] = {}

    def start(self, work: Coroutine[Any, Any, None]) -> Download:
        download = asyncio.create_task(work)
        download.add_done_callback(self._ended)
        self._running.add(download)
        return download

    def abandon(self, download: Download) -> None:
        """It goes on for a while, since a client that failed will often retry."""
        self.reprieve(download)
        if len(self._abandoned) < MAX_ABANDONED:
            loop = download.get_loop()
            self._abandoned[download] = loop.call_later(self._abandon_timeout, download.cancel)
        else:
            download.cancel()

    def reprieve(self, download: Download) -> None:
        if timer := self._abandoned.pop(download, None):
            timer.cancel()

    async def close(self) -> None:
        for download in self._running:
            download.cancel()
        if self._running:
            await asyncio.wait(self._running)

    def _ended(self, download: Download) -> None:
        self._running.remove(download)
        self.reprieve(download)
