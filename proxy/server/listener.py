"""A port that takes clients, with its own rules, parent and trust, over the shared store."""

import asyncio
import secrets
import socket
import ssl
from collections.abc import AsyncIterator, Callable
from contextlib import AsyncExitStack, asynccontextmanager
from dataclasses import dataclass
from functools import partial
from typing import TYPE_CHECKING

from proxy.htpasswd import Htpasswd
from proxy.observe.switch import Switch
from proxy.observe.transaction import Transaction
from proxy.rules.hosts import any_matches
from proxy.rules.rulebook import Rulebook
from proxy.server import sockets
from proxy.server.acceptor import Acceptor
from proxy.server.access import Access
from proxy.server.connection import ClientConnection
from proxy.server.connections import Connections
from proxy.server.core import Core, StartupError
from proxy.server.flow import Flow
from proxy.server.forward import Forwarder
from proxy.server.intercept import Interceptor
from proxy.server.refresher import Refresher
from proxy.server.repeats import Repeats
from proxy.server.responder import Responder
from proxy.server.services import Services
from proxy.server.users import CheckPassword, Users
from proxy.settings import Settings
from proxy.upstream.client import Upstream, UpstreamOptions
from proxy.values import Address

if TYPE_CHECKING:
    from proxy.tls.leaves import Leaves


@dataclass(frozen=True)
class Terms:
    """What a listener goes by."""

    settings: Settings
    offline: Switch
    record: Callable[[Transaction, float], None]
    more_roots: str = ""
    """PEM certificates to trust for origins, besides those that the settings give."""
    check_password: CheckPassword | None = None
    """In place of the htpasswd file."""


@dataclass(frozen=True)
class Listener:
    address: Address
    upstream: Upstream
    """It stays open afterwards, for downloads that other listeners' clients are reading."""
    leaves: "Leaves | None"


def listen(address: Address, flag: str) -> socket.socket:
    try:
        return sockets.listen(address)
    except OSError as error:
        reason = str(error.strerror or error).partition(" (while")[0]
        raise StartupError(
            f"cannot listen on {address}: {reason}. Choose another address with {flag}."
        ) from error


@asynccontextmanager
async def listening(core: Core, sock: socket.socket, terms: Terms) -> AsyncIterator[Listener]:
    settings, address = terms.settings, sockets.bound_address(sock)
    tls, leaves, check_password = await asyncio.to_thread(_read_files, core, terms)
    async with AsyncExitStack() as stack:
        services = core.listeners[address.port] = _assemble(core, terms, tls)
        stack.callback(core.listeners.pop, address.port)
        core.upstreams.add(services.upstream)
        refresher = Refresher(services, core.flights)
        stack.push_async_callback(refresher.close)
        users = check_password and Users(check_password)
        if users:
            stack.callback(users.close)
        forwarder = Forwarder(services, core.flights, core.downloads)
        responder = Responder(services, core.flights, forwarder, refresher)
        interceptor = Interceptor(services, leaves) if leaves else None
        connections = Connections[ClientConnection]()
        flow = Flow(services, responder, interceptor, users)
        serve = partial(ClientConnection, services, flow, Repeats(services), connections)
        if interceptor:
            interceptor.serve = serve
        core.connections[address.port] = connections
        stack.callback(core.connections.pop, address.port)
        stack.push_async_callback(_close_connections, connections, settings.shutdown_timeout)
        stack.push_async_callback(Acceptor(sock, serve, core.recorder).close)
        yield Listener(address, services.upstream, leaves)


def _read_files(
    core: Core, terms: Terms
) -> tuple[ssl.SSLContext, "Leaves | None", CheckPassword | None]:
    settings, leaves, check_password = terms.settings, None, terms.check_password
    try:
        tls = ssl.create_default_context()
        tls.set_alpn_protocols(["http/1.1"])
        if settings.upstream_ca is not None:
            tls.load_verify_locations(settings.upstream_ca)
        if terms.more_roots:
            tls.load_verify_locations(cadata=terms.more_roots)
    except OSError as error:
        raise StartupError(f"cannot load the CAs to trust for origins: {error}") from None
    try:
        if settings.htpasswd is not None and check_password is None:
            check_password = Htpasswd(settings.htpasswd).check
        if settings.intercepted_hosts:
            # The library would slow the start of a proxy that has no use for it.
            from proxy.tls.authority import open_authority
            from proxy.tls.leaves import Leaves

            authority = open_authority(settings.ca_cert, settings.ca_key, settings.cache_dir)
            leaves = Leaves(authority, core.clock)
    except ValueError as error:
        raise StartupError(str(error)) from None
    return tls, leaves, check_password


def _assemble(core: Core, terms: Terms, tls: ssl.SSLContext) -> Services:
    settings = terms.settings
    # Unique, so that a chain of these proxies is not taken for a loop.
    via_name = (settings.via_name or f"gammaproxy-{secrets.token_hex(4)}").encode()
    access = Access(settings, core.admin_port)
    options = UpstreamOptions(
        via_name,
        tls,
        settings.connect_timeout,
        settings.origin_timeout,
        settings.head_limits,
        settings.parent,
        partial(any_matches, settings.parent_bypass),
    )
    return Services(
        settings=settings,
        clock=core.clock,
        via_name=via_name,
        access=access,
        store=core.store,
        upstream=Upstream(options, access.guarded_may_reach, core.resolver),
        recorder=core.recorder,
        record=terms.record,
        costs=core.costs,
        rules=Rulebook(settings.all_rules, settings.allow_host, settings.deny_host),
        offline=terms.offline,
    )


async def _close_connections(connections: Connections[ClientConnection], grace: float) -> None:
    for connection in list(connections):
        connection.close_when_idle()
    if connections:
        await asyncio.wait([connection.closed for connection in connections], timeout=grace)
    # A handshake that ends meanwhile adds one.
    while connections:
        for connection in list(connections):
            connection.abort()
        await asyncio.wait([connection.closed for connection in connections])
