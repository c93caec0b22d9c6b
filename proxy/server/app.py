"""Puts a proxy together from its settings, and takes it down again."""

import asyncio
import secrets
import socket
import ssl
import time
from collections.abc import AsyncIterator
from contextlib import AsyncExitStack, asynccontextmanager
from dataclasses import dataclass

from aiohttp import web
from aiohttp.abc import AbstractResolver

from proxy.observe.admin import admin_application
from proxy.observe.log_writer import LogWriter
from proxy.observe.metrics import ProxyCollector
from proxy.observe.recorder import Recorder
from proxy.server import sockets
from proxy.server.access import Access
from proxy.server.connection import ClientConnection
from proxy.server.costs import OriginCosts
from proxy.server.downloads import Downloads
from proxy.server.flights import Flights
from proxy.server.flow import Flow
from proxy.server.forward import Forwarder
from proxy.server.refresher import Refresher
from proxy.server.responder import Responder
from proxy.server.services import Clock, Services
from proxy.settings import Settings
from proxy.store.base import Store
from proxy.store.disk.folder import FolderRefusedError
from proxy.store.opening import open_store
from proxy.tuning.live import LiveTuning
from proxy.upstream.client import Upstream, UpstreamOptions
from proxy.values import Address


class StartupError(Exception):
    """The message names the cause and the fix."""


@dataclass(frozen=True)
class RunningProxy:
    address: Address
    admin_address: Address
    uses_disk: bool


@asynccontextmanager
async def running_proxy(
    settings: Settings, clock: Clock = time.time, resolver: AbstractResolver | None = None
) -> AsyncIterator[RunningProxy]:
    async with AsyncExitStack() as stack:
        proxy_socket = stack.enter_context(_listen(settings.listen, "--listen"))
        admin_socket = stack.enter_context(_listen(settings.admin, "--admin"))
        address, admin_address = map(sockets.bound_address, (proxy_socket, admin_socket))
        log = _open_log(settings.access_log)
        stack.push_async_callback(asyncio.to_thread, log.close)
        tuning = LiveTuning(settings.policy, settings.objective, clock)
        store = await _open_store(settings, tuning, clock)
        stack.push_async_callback(store.close)
        if settings.tuning:
            store.observer = tuning.feed
            tuning.start(store.save_tuning)
            stack.push_async_callback(tuning.close)

        services = _assemble(settings, clock, resolver, store, log, admin_address.port)
        stack.push_async_callback(services.upstream.close)
        flow = _build_flow(services, stack)
        connections: set[ClientConnection] = set()

        collector = ProxyCollector(
            services.recorder, services.store, services.upstream, connections, tuning
        )
        application = admin_application(collector, sockets.url_for_clients(address))
        admin = web.AppRunner(application, access_log=None, shutdown_timeout=1)
        await admin.setup()
        stack.push_async_callback(admin.cleanup)
        await web.SockSite(admin, admin_socket).start()

        server = await asyncio.get_running_loop().create_server(
            lambda: ClientConnection(services, flow, connections),
            sock=proxy_socket,
            backlog=sockets.BACKLOG,
        )
        stack.push_async_callback(_close_connections, connections, settings.shutdown_timeout)
        stack.callback(server.close)
        yield RunningProxy(address, admin_address, len(store.usage()) > 1)


def _assemble(
    settings: Settings,
    clock: Clock,
    resolver: AbstractResolver | None,
    store: Store,
    log: LogWriter,
    admin_port: int,
) -> Services:
    # Unique, so that a chain of these proxies is not taken for a loop.
    via_name = (settings.via_name or f"gammaproxy-{secrets.token_hex(4)}").encode()
    access = Access(settings, admin_port)
    tls = ssl.create_default_context()
    tls.set_alpn_protocols(["http/1.1"])
    if settings.upstream_ca is not None:
        tls.load_verify_locations(settings.upstream_ca)
    options = UpstreamOptions(
        via_name, tls, settings.connect_timeout, settings.origin_timeout, settings.max_header_size
    )
    return Services(
        settings=settings,
        clock=clock,
        via_name=via_name,
        access=access,
        store=store,
        upstream=Upstream(options, access.guarded_may_reach, resolver),
        recorder=Recorder(log, settings.log_query),
        costs=OriginCosts(),
    )


def _build_flow(services: Services, stack: AsyncExitStack) -> Flow:
    flights = Flights(services)
    downloads = Downloads(services.settings.abandon_timeout)
    stack.push_async_callback(downloads.close)
    refresher = Refresher(services, flights)
    stack.push_async_callback(refresher.close)
    forwarder = Forwarder(services, flights, downloads)
    return Flow(services, Responder(services, flights, forwarder, refresher))


async def _open_store(settings: Settings, tuning: LiveTuning, clock: Clock) -> Store:
    try:
        return await open_store(tuning, settings.memory, settings.disk, settings.cache_dir, clock)
    except FolderRefusedError as error:
        raise StartupError(str(error)) from error


def _listen(address: Address, flag: str) -> socket.socket:
    try:
        return sockets.listen(address)
    except OSError as error:
        reason = str(error.strerror or error).partition(" (while")[0]
        raise StartupError(
            f"cannot listen on {address}: {reason}. Choose another address with {flag}."
        ) from error


def _open_log(path: str) -> LogWriter:
    try:
        return LogWriter(path)
    except OSError as error:
        raise StartupError(
            f"cannot open the access log {path}: {error.strerror}. See --access-log."
        ) from error


async def _close_connections(connections: set[ClientConnection], grace: float) -> None:
    for connection in list(connections):
        connection.close_when_idle()
    if connections:
        await asyncio.wait([connection.closed for connection in connections], timeout=grace)
    for connection in list(connections):
        connection.abort()
    if connections:
        await asyncio.wait([connection.closed for connection in connections])
