"""Keeps what comes in by a transparent port from going out to it again.

Its own addresses are never dialled. A way back through another machine shows in Via, or, for TLS
that is passed on, by the same hello arriving again while the first has had no answer.
"""

import asyncio
import logging
from collections.abc import Iterator, Sequence
from contextlib import contextmanager

from proxy.common.values import Address, is_wildcard, plain_address
from proxy.net.addresses import is_own
from proxy.net.pipe import Pipe
from proxy.upstream.errors import Cause, UpstreamError

SECONDS_BETWEEN_WARNINGS = 600.0
_LEADS_BACK = (
    "leads back to this proxy. If the network's DNS points that name here, name another DNS "
    "server in the resolver setting; if the firewall does, exempt the proxy's own connections"
)

logger = logging.getLogger(__name__)


class Loops:
    def __init__(self, ports: Sequence[Address] = ()) -> None:
        """`ports` are where the transparent ports are bound."""
        self._ports = ports
        self._passed_on: dict[bytes, Pipe] = {}
        self._next_warning = 0.0

    def leading_elsewhere(self, name: str, hosts: list[str], port: int) -> list[str]:
        """Those of a name's addresses that may be dialled. Raises UpstreamError if none."""
        for bound in self._ports:
            if bound.port == port:
                hosts = [host for host in hosts if not _takes(bound.host, host)]
                if not hosts:
                    raise self._found(name)
        return hosts

    def check_hello(self, name: str, random: bytes) -> None:
        """Raises UpstreamError."""
        if (pipe := self._passed_on.get(random)) is not None and not pipe.sent_to_near:
            raise self._found(name)

    @contextmanager
    def passing_on(self, random: bytes | None, pipe: Pipe) -> Iterator[None]:
        if random is not None:
            self._passed_on[random] = pipe
        try:
            yield
        finally:
            if random is not None and self._passed_on.get(random) is pipe:
                del self._passed_on[random]

    def _found(self, name: str) -> UpstreamError:
        """A client in TLS cannot be told, and a console would not show it, so it is logged too."""
        if (now := asyncio.get_running_loop().time()) >= self._next_warning:
            self._next_warning = now + SECONDS_BETWEEN_WARNINGS
            logger.warning("%s %s.", name, _LEADS_BACK)
        return UpstreamError(Cause.LOOP, _LEADS_BACK)


def _takes(bound: str, host: str) -> bool:
    """Whether a socket that listens on `bound` gets the connections to `host`."""
    address = plain_address(host)
    if is_wildcard(bound):
        return (bound == "::" or address.version == 4) and is_own(host)
    if address.is_unspecified:
        address = plain_address("127.0.0.1" if address.version == 4 else "::1")
    return address == plain_address(bound)
