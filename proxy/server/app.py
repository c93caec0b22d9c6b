"""Puts a proxy together from its settings, and takes it down again."""

import socket
import time
from collections.abc import AsyncIterator
from contextlib import AsyncExitStack, asynccontextmanager
from dataclasses import dataclass
from pathlib import Path

from aiohttp import web
from aiohttp.abc import AbstractResolver

from proxy.observe.admin import admin_application
from proxy.observe.metrics import ProxyCollector
from proxy.observe.switch import Switch
from proxy.server.core import Core, opened_core
from proxy.server.leases import Leases
from proxy.server.listener import Terms, listen, listening
from proxy.server.services import Clock
from proxy.server.sockets import bound_address
from proxy.settings import Settings
from proxy.values import Address


@dataclass(frozen=True)
class RunningProxy:
    address: Address
    admin_address: Address
    uses_disk: bool
    ca_path: Path | None


@asynccontextmanager
async def running_proxy(
    settings: Settings, clock: Clock = time.time, resolver: AbstractResolver | None = None
) -> AsyncIterator[RunningProxy]:
    """Raises StartupError."""
    async with AsyncExitStack() as stack:
        proxy_socket = stack.enter_context(listen(settings.listen, "--listen"))
        admin_socket = stack.enter_context(listen(settings.admin, "--admin"))
        address, admin_address = map(bound_address, (proxy_socket, admin_socket))
        core = await stack.enter_async_context(
            opened_core(settings, clock, resolver, admin_address.port)
        )
        terms = Terms(settings, Switch(settings.offline), core.recorder.record)
        await stack.enter_async_context(_serving_admin(core, admin_socket, address, terms.offline))
        await stack.enter_async_context(Leases(core, terms))
        listener = await stack.enter_async_context(listening(core, proxy_socket, terms))
        ca_path = listener.leaves.authority.path if listener.leaves else None
        yield RunningProxy(address, admin_address, core.uses_disk, ca_path)


@asynccontextmanager
async def _serving_admin(
    core: Core, sock: socket.socket, proxy: Address, offline: Switch
) -> AsyncIterator[None]:
    collector = ProxyCollector(
        core.recorder, core.store, core.upstreams, core.connections.values(), core.tuning, offline
    )
    admin = web.AppRunner(admin_application(collector, proxy), access_log=None, shutdown_timeout=1)
    await admin.setup()
    try:
        await web.SockSite(admin, sock).start()
        yield
    finally:
        await admin.cleanup()
