"""Turns a host into addresses. Lookups of one name are shared, and remembered for a moment."""

import asyncio
from collections import OrderedDict
from contextlib import suppress
from functools import partial
from ipaddress import ip_address
from typing import NamedTuple

from proxy.upstream.errors import Cause, UpstreamError
from proxy.upstream.resolver import Resolve

SECONDS_TO_REMEMBER = 10.0
MAX_REMEMBERED = 1024
MAX_UNDER_WAY = 4096


class _Lookup(NamedTuple):
    task: asyncio.Task[list[str]]
    until: float


class Names:
    def __init__(self, resolve: Resolve) -> None:
        self._resolver = resolve
        self._loop = asyncio.get_running_loop()
        self._lookups: OrderedDict[str, _Lookup] = OrderedDict()
        self._running: set[asyncio.Task[list[str]]] = set()

    async def addresses_of(self, host: str) -> list[str]:
        """Raises UpstreamError."""
        with suppress(ValueError):
            return [str(ip_address(host))]
        lookup = self._lookups.get(host)
        if lookup is None or lookup.until <= self._loop.time():
            lookup = self._start(host)
        task = lookup.task
        if not task.done():
            # Unlike awaiting it, this leaves it running for others if our client goes.
            await asyncio.wait([task])
        if task.cancelled() or task.exception():
            error = "the proxy is stopping" if task.cancelled() else task.exception()
            raise _failure(getattr(error, "strerror", None) or error)
        return task.result().copy()

    def prefer(self, host: str, addresses: list[str]) -> None:
        """For as long as the lookup is remembered, its other addresses come last."""
        task = lookup.task if (lookup := self._lookups.get(host)) else None
        if task is not None and task.done() and not (task.cancelled() or task.exception()):
            task.result().sort(key=lambda address: address not in addresses)

    async def close(self) -> None:
        for task in self._running:
            task.cancel()
        if self._running:
            await asyncio.wait(self._running)

    def _start(self, host: str) -> _Lookup:
        if len(self._running) >= MAX_UNDER_WAY:
            raise _failure("too many lookups are under way")
        task = self._loop.create_task(self._resolve(host))
        task.add_done_callback(partial(self._ended, host))
        self._running.add(task)
        lookup = self._lookups[host] = _Lookup(task, self._loop.time() + SECONDS_TO_REMEMBER)
        self._lookups.move_to_end(host)
        if len(self._lookups) > MAX_REMEMBERED:
            self._lookups.popitem(last=False)
        return lookup

    async def _resolve(self, host: str) -> list[str]:
        found = await self._resolver(host)
        if not found:
            raise OSError("it has no address")
        return list(found)

    def _ended(self, host: str, task: asyncio.Task[list[str]]) -> None:
        self._running.remove(task)
        failed = task.cancelled() or task.exception()
        if failed and (lookup := self._lookups.get(host)) and lookup.task is task:
            del self._lookups[host]


def _failure(reason: object) -> UpstreamError:
    return UpstreamError(Cause.DNS, f"could not be found in DNS: {reason}")
