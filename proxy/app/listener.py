"""A port that takes clients, with its own rules, parent and trust, over the shared store."""

import asyncio
import secrets
import socket
import ssl
from collections.abc import AsyncIterator, Callable, Sequence
from contextlib import AsyncExitStack, asynccontextmanager
from dataclasses import dataclass
from functools import partial
from typing import TYPE_CHECKING

from proxy.access.addresses import Access
from proxy.access.users import CheckPassword, Users
from proxy.app.core import Core, StartupError
from proxy.clients.acceptor import Acceptor
from proxy.clients.connection import ClientConnection
from proxy.clients.registry import Connections
from proxy.common.switch import Switch
from proxy.common.values import Address
from proxy.fetching.services import Services
from proxy.net import sockets
from proxy.observe.transaction import Transaction
from proxy.rules.hosts import any_matches
from proxy.rules.rulebook import Rulebook
from proxy.serving.intercept import Interceptor
from proxy.serving.steps import Steps
from proxy.settings.htpasswd import Htpasswd
from proxy.settings.schema import Settings
from proxy.upstream.client import Upstream, UpstreamOptions
from proxy.upstream.outages import Outages
from proxy.upstream.resolver import Resolve
from proxy.upstream.trust import origin_tls

if TYPE_CHECKING:
    from proxy.tls.leaves import Leaves


@dataclass
class Terms:
    """What a listener goes by."""

    settings: Settings
    offline: Switch
    record: Callable[[Transaction, float], None]
    more_roots: str = ""
    """PEM certificates to trust for origins, besides those that the settings give."""
    check_password: CheckPassword | None = None
    """In place of the htpasswd file."""


class Listener:
    leaves: "Leaves | None"

    def __init__(
        self, core: Core, address: Address, terms: Terms, tls: ssl.SSLContext, resolver: Resolve
    ) -> None:
        self.address = address
        self.services = services = _assemble(core, terms, tls, resolver)
        """Its upstream outlasts it, for downloads that other listeners' clients are reading."""
        self.connections = Connections[ClientConnection]()
        self._core, self._terms = core, terms
        self._steps = Steps(services)
        self.serve = partial(ClientConnection, services, self._steps.receive, self.connections)

    async def go_by(self, settings: Settings) -> None:
        """Take up its rules, access lists, users and CA. On a StartupError nothing has changed."""
        core, services, steps = self._core, self.services, self._steps
        self.leaves, check_password = await asyncio.to_thread(_read_files, core, settings)
        if check_password is not None:
            check_password = self._terms.check_password or check_password
        self._terms.settings = services.settings = settings
        services.access, services.rules = Access(settings, core.admin_port), _rules_of(settings)
        steps.admission.users = Users(check_password) if check_password else None
        steps.interceptor = Interceptor(services, self.leaves, self.serve) if self.leaves else None
        for connection in list(self.connections):
            connection.reconsider()

    async def close(self) -> None:
        await _close_connections(self.connections, self.services.settings.shutdown_timeout)
        await self._steps.refresher.close()
        await self.services.outages.close()
        if self._steps.admission.users is not None:
            self._steps.admission.users.close()


def listen(address: Address, flag: str) -> socket.socket:
    try:
        return sockets.listen(address)
    except OSError as error:
        reason = str(error.strerror or error).partition(" (while")[0]
        fix = f"Choose another address with {flag}"
        if isinstance(error, PermissionError):
            fix += ", or give the process CAP_NET_BIND_SERVICE for a port under 1024"
        raise StartupError(f"cannot listen on {address}: {reason}. {fix}.") from error


@asynccontextmanager
async def listening(
    core: Core, sock: socket.socket, terms: Terms, transparent: Sequence[socket.socket] = ()
) -> AsyncIterator[Listener]:
    """The `transparent` sockets are further ways in to the same listener."""
    address = sockets.bound_address(sock)
    tls, resolver = await asyncio.to_thread(_origin_tls, terms), core.resolver
    if terms.settings.resolver:
        resolver = await asyncio.to_thread(_dns_servers, terms.settings.resolver)
    listener = Listener(core, address, terms, tls, resolver)
    async with AsyncExitStack() as stack:
        stack.push_async_callback(listener.services.upstream.close)
        await listener.go_by(terms.settings)
        stack.pop_all()
    core.upstreams.add(listener.services.upstream)
    core.listeners[address.port] = listener.services
    core.connections[address.port] = listener.connections
    acceptors = [Acceptor(sock, listener.serve, core.recorder)]
    for each in transparent:
        acceptors.append(Acceptor(each, partial(listener.serve, transparent=True), core.recorder))
    try:
        yield listener
    finally:
        for acceptor in acceptors:
            acceptor.close()
        await listener.close()
        del core.listeners[address.port], core.connections[address.port]


def _origin_tls(terms: Terms) -> ssl.SSLContext:
    try:
        return origin_tls(terms.settings.upstream_ca, terms.more_roots)
    except OSError as error:
        raise StartupError(f"cannot load the CAs to trust for origins: {error}") from None


def _dns_servers(servers: Sequence[Address]) -> Resolve:
    # The library would slow the start of a proxy that has no use for it.
    from proxy.upstream.dns_servers import DnsServers

    return DnsServers(servers)


def _read_files(core: Core, settings: Settings) -> tuple["Leaves | None", CheckPassword | None]:
    leaves = None
    try:
        if settings.intercepted_hosts:
            # The library would slow the start of a proxy that has no use for it.
            from proxy.tls.authority import open_authority
            from proxy.tls.leaves import Leaves

            authority = open_authority(settings.ca_cert, settings.ca_key, settings.cache_dir)
            leaves = Leaves(authority, core.clock)
        return leaves, Htpasswd(settings.htpasswd).check if settings.htpasswd else None
    except ValueError as error:
        raise StartupError(str(error)) from None


def _rules_of(settings: Settings) -> Rulebook:
    return Rulebook(settings.all_rules, settings.allow_host, settings.deny_host)


def _assemble(core: Core, terms: Terms, tls: ssl.SSLContext, resolver: Resolve) -> Services:
    settings = terms.settings
    # Unique, so that a chain of these proxies is not taken for a loop.
    via_name = (settings.via_name or f"gammaproxy-{secrets.token_hex(4)}").encode()
    options = UpstreamOptions(
        via_name,
        tls,
        settings.connect_timeout,
        settings.origin_timeout,
        settings.head_limits,
        settings.parent,
        partial(any_matches, settings.parent_bypass),
    )
    upstream = Upstream(
        options, lambda peer: services.access.guarded_may_reach(peer), resolver, core.loops
    )
    services: Services = Services(
        settings=settings,
        clock=core.clock,
        via_name=via_name,
        access=Access(settings, core.admin_port),
        store=core.store,
        upstream=upstream,
        recorder=core.recorder,
        record=terms.record,
        flights=core.flights,
        downloads=core.downloads,
        costs=core.costs,
        rules=_rules_of(settings),
        offline=terms.offline,
        outages=Outages(upstream, terms.offline, settings.outage_timeout),
        checker=core.checker,
        vault=core.vault,
    )
    return services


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
