"""Puts a proxy together from its settings, and takes it down again."""

import asyncio
import socket
import time
from collections.abc import AsyncIterator
from contextlib import AsyncExitStack, asynccontextmanager
from dataclasses import dataclass
from pathlib import Path

from aiohttp import web

from proxy.admin.app import admin_application
from proxy.admin.status import Node
from proxy.app.core import Core, opened_core
from proxy.app.listener import Listener, Terms, listen, listening
from proxy.app.runs.desk import Leases
from proxy.common.switch import Switch
from proxy.common.values import Address
from proxy.fetching.services import Clock, Services
from proxy.net.sockets import bound_address
from proxy.observe.metrics import ProxyCollector
from proxy.settings.schema import RELOADED, Settings
from proxy.upstream.resolver import Resolve

# The longest URL to explain, once it is percent-encoded.
_LONGEST_QUERY = 256 * 1024


@dataclass(frozen=True)
class RunningProxy:
    admin_address: Address
    transparent_addresses: list[Address]
    _core: Core
    _listener: Listener

    @property
    def address(self) -> Address:
        return self._listener.address

    @property
    def uses_disk(self) -> bool:
        return self._core.uses_disk

    @property
    def ca_path(self) -> Path | None:
        return self._listener.leaves.authority.path if self._listener.leaves else None

    def reopen_log(self) -> None:
        self._core.recorder.log.reopen()

    async def reload(self, wanted: Settings) -> list[str]:
        """Gives the changed settings that need a restart. On a StartupError nothing has changed."""
        taken_up = {key: getattr(wanted, key) for key in RELOADED}
        settings = self._core.settings.model_copy(update=taken_up)
        await self._listener.go_by(settings)
        return [key for key, value in settings if value != getattr(wanted, key)]


@asynccontextmanager
async def running_proxy(
    settings: Settings, clock: Clock = time.time, resolver: Resolve | None = None
) -> AsyncIterator[RunningProxy]:
    """Raises StartupError."""
    async with AsyncExitStack() as stack:
        proxy_socket = stack.enter_context(listen(settings.listen, "--listen"))
        admin_socket = stack.enter_context(listen(settings.admin, "--admin"))
        address, admin_address = map(bound_address, (proxy_socket, admin_socket))
        transparent = [
            stack.enter_context(listen(at, "--transparent")) for at in settings.transparent
        ]
        transparent_addresses = [bound_address(sock) for sock in transparent]
        core = await stack.enter_async_context(
            opened_core(settings, clock, resolver, admin_address.port, transparent_addresses)
        )
        terms = Terms(settings, Switch(settings.offline), core.recorder.record)
        await stack.enter_async_context(Leases(core, terms))
        listener = await stack.enter_async_context(
            listening(core, proxy_socket, terms, transparent)
        )
        # It closes first, so that a load balancer's health check fails while requests drain.
        await stack.enter_async_context(
            _serving_admin(core, admin_socket, listener.services, address)
        )
        yield RunningProxy(admin_address, transparent_addresses, core, listener)


@asynccontextmanager
async def _serving_admin(
    core: Core, sock: socket.socket, services: Services, proxy: Address
) -> AsyncIterator[None]:
    collector = ProxyCollector(
        core.recorder,
        core.store,
        core.upstreams,
        core.connections.values(),
        core.tuning,
        services.offline,
    )
    node = Node(
        proxy,
        collector,
        core.history,
        core.clock,
        lambda: services.settings,
        lambda: services.rules,
    )
    application = await asyncio.to_thread(
        admin_application, node, bound_address(sock), core.settings.admin_token
    )
    admin = web.AppRunner(
        application, access_log=None, shutdown_timeout=1, max_line_size=_LONGEST_QUERY
    )
    await admin.setup()
    try:
        await web.SockSite(admin, sock).start()
        yield
    finally:
        await admin.cleanup()
