"""The system's resolver, with its hosts file and search domains, on a thread for each lookup.

A lookup cannot be interrupted. In a small pool, as the event loop has, a few slow names would
stall all others, and the process would wait for them before it could end.
"""

import asyncio
import socket
import threading
from collections.abc import Awaitable, Callable
from contextlib import suppress

Resolve = Callable[[str], Awaitable[list[str]]]
"""Gives a name's addresses, or raises OSError."""

MAX_THREADS = 1024


class SystemResolver:
    def __init__(self) -> None:
        self._loop = asyncio.get_running_loop()
        self._threads = asyncio.Semaphore(MAX_THREADS)

    async def __call__(self, host: str) -> list[str]:
        await self._threads.acquire()
        answer: asyncio.Future[list[str] | OSError] = self._loop.create_future()
        try:
            threading.Thread(target=self._look_up, args=(host, answer), daemon=True).start()
        except RuntimeError:
            self._threads.release()
            raise OSError("the system allows no more threads") from None
        if isinstance(found := await answer, OSError):
            raise found
        return found

    def _look_up(self, host: str, answer: asyncio.Future[list[str] | OSError]) -> None:
        found: list[str] | OSError
        try:
            infos = socket.getaddrinfo(
                host.encode(), None, type=socket.SOCK_STREAM, flags=socket.AI_ADDRCONFIG
            )
            found = list(dict.fromkeys(_with_zone(*info[4]) for info in infos))
        except OSError as error:
            found = error
        # The loop may have closed.
        with suppress(RuntimeError):
            self._loop.call_soon_threadsafe(self._deliver, answer, found)

    def _deliver(
        self, answer: asyncio.Future[list[str] | OSError], found: list[str] | OSError
    ) -> None:
        self._threads.release()
        if not answer.done():
            answer.set_result(found)


def _with_zone(host: object, _port: object, _flow: object = 0, zone: object = 0) -> str:
    return f"{host}%{zone}" if zone else str(host)
