"""Who may use the proxy, and where they may go. No I/O: every check is on an address."""

from collections.abc import Iterable
from enum import Enum, auto
from functools import lru_cache
from ipaddress import IPv4Address, IPv6Address, ip_network

from proxy.common.values import Address, Network, plain_address
from proxy.settings.schema import Settings

_PROTECTED = (
    ip_network("127.0.0.0/8"),
    ip_network("::1/128"),
    # Dialling the unspecified address reaches loopback.
    ip_network("0.0.0.0/8"),
    ip_network("::/128"),
    ip_network("169.254.0.0/16"),
    ip_network("fe80::/10"),
)


class Role(Enum):
    DENIED = auto()
    GUARDED = auto()
    TRUSTED = auto()


class Access:
    def __init__(self, settings: Settings, admin_port: int | None) -> None:
        self._settings = settings
        self._admin_port = admin_port
        self.guarded_may_reach = lru_cache(maxsize=4096)(self._may_reach)

    def role_of(self, client: IPv4Address | IPv6Address) -> Role:
        settings = self._settings
        if _within(client, settings.trust) or (settings.trust_loopback and client.is_loopback):
            return Role.TRUSTED
        if _within(client, settings.allow):
            return Role.GUARDED
        return Role.DENIED

    def is_relay(self, peer: IPv4Address | IPv6Address) -> bool:
        return _within(peer, self._settings.proxy_protocol_from)

    def is_exempt(self, client: str) -> bool:
        """From passwords, on a transparent port."""
        return _within(plain_address(client), self._settings.transparent_exempt)

    def guarded_may_connect(self, port: int) -> bool:
        return any(first <= port <= last for first, last in self._settings.connect_ports)

    def _may_reach(self, destination: Address) -> bool:
        # On any address, because the proxy cannot know all that lead to this machine.
        if destination.port == self._admin_port and not self._settings.allow_admin_port:
            return False
        try:
            address = plain_address(destination.host)
        except ValueError:
            # A name that only a parent proxy can resolve.
            return not f".{destination.host}".removesuffix(".").endswith(".localhost")
        return not _within(address, _PROTECTED) or _within(
            address, self._settings.allow_destination
        )


def _within(address: IPv4Address | IPv6Address, networks: Iterable[Network]) -> bool:
    return any(address in network for network in networks)
