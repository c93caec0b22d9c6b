"""Gives each `gammaproxy run` a listener over this process's store. See `control`."""

import asyncio
import json
import logging
import socket
from collections.abc import Coroutine
from contextlib import AsyncExitStack, suppress
from pathlib import Path
from typing import Any, Self

from proxy.admin.shelf import Shelf
from proxy.app.core import Core, StartupError
from proxy.app.listener import Terms
from proxy.app.runs import control
from proxy.app.runs.errands import Errands
from proxy.app.runs.lease import Lease
from proxy.rules.rulebook import Rulebook

MAX_LEASES = 1024

logger = logging.getLogger(__name__)


class Leases:
    """An async context manager. A run's settings are laid over those of `base`."""

    def __init__(self, core: Core, base: Terms, until_last: bool = False) -> None:
        """With `until_last`, it takes no more once all have ended, and keeps the last waiting."""
        self.none_left = asyncio.Event()
        self.last_writer: asyncio.StreamWriter | None = None
        self._until_last = until_last
        self._core, self._base = core, base
        self._server: asyncio.Server | None = None
        self._active: set[Lease] = set()
        self._tasks: set[asyncio.Task[None]] = set()

    async def __aenter__(self) -> Self:
        if self._core.uses_disk:
            await self._listen()
            self._core.store.on_started_over = lambda: self._start(self._listen())
        return self

    async def __aexit__(self, *exception: object) -> None:
        self._core.store.on_started_over = None
        if self._server is not None:
            self._server.close()
        for task in self._tasks:
            task.cancel()
        await asyncio.gather(*self._tasks, return_exceptions=True)
        if self._server is not None:
            with suppress(OSError):
                await asyncio.to_thread(self._unlink)

    def serve(
        self,
        reader: asyncio.StreamReader,
        writer: asyncio.StreamWriter,
        hello: control.Message | None = None,
    ) -> None:
        if len(self._active) >= MAX_LEASES or self.none_left.is_set():
            writer.close()
            return
        lease = Lease(self._core, writer)
        self._active.add(lease)
        self._start(self._run(lease, reader, hello))

    def warn_all(self, text: str) -> None:
        for lease in self._active:
            lease.send(warning=text)

    def _start(self, work: Coroutine[Any, Any, None]) -> None:
        task = asyncio.create_task(work)
        self._tasks.add(task)
        task.add_done_callback(self._tasks.discard)

    async def _listen(self) -> None:
        if self._server is not None:
            self._server.close()
        try:
            sock = await asyncio.to_thread(self._bind)
        except OSError as error:
            logger.warning("`gammaproxy run` cannot share this cache: %s", error)
        else:
            self._server = await asyncio.start_server(
                self.serve, sock=sock, limit=control.MAX_MESSAGE
            )

    async def _run(
        self, lease: Lease, reader: asyncio.StreamReader, hello: control.Message | None
    ) -> None:
        upstream = None
        try:
            hello = hello or json.loads(await reader.readline())
            if hello.get("version") == control.ERRAND_VERSION:
                errands = Errands(self._shelf(), self._core.history.lifetime(), is_serving=True)
                await errands.answer(hello["errand"], reader, lease.writer)
                return
            async with AsyncExitStack() as stack:
                services = await lease.open(hello, self._base, stack)
                upstream = services.upstream
                await reader.read(1)
                # Or no run would ever get a slow origin's new index.
                await services.outages.settle()
            lease.send(summary=lease.tallies, tunnels=lease.tunnels)
        except (StartupError, ValueError) as error:
            lease.send(error=str(error), busy=False)
        except ConnectionError:
            pass
        except Exception:
            logger.exception("unexpected error while serving `gammaproxy run`")
        finally:
            self._active.remove(lease)
            if self._until_last and not self._active:
                self.last_writer = lease.writer
                self.none_left.set()
            else:
                lease.writer.close()
        if upstream is not None:
            await upstream.until_none_busy()
            await upstream.close()
            self._core.upstreams.remove(upstream)

    def _shelf(self) -> Shelf:
        """By the rules of `serve`, or else of the oldest run."""
        core = self._core
        settings = next((each.settings for each in core.listeners.values()), self._base.settings)
        rules = Rulebook(settings.all_rules, settings.allow_host, settings.deny_host)
        return Shelf(core.store, core.recorder.activity, core.clock, settings, rules)

    def _bind(self) -> socket.socket:
        """The folder's lock is held, so any socket that is there is a dead one's."""
        self._unlink()
        sock = socket.socket(socket.AF_UNIX)
        try:
            with control.socket_path(self._cache_dir) as path:
                sock.bind(path)
                Path(path).chmod(0o600)
        except OSError:
            sock.close()
            raise
        return sock

    def _unlink(self) -> None:
        with control.socket_path(self._cache_dir) as path:
            Path(path).unlink(missing_ok=True)

    @property
    def _cache_dir(self) -> Path:
        assert self._core.settings.cache_dir is not None
        return self._core.settings.cache_dir
