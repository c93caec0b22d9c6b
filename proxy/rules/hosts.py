"""Patterns for hosts: a name or glob, `.domain`, an address or a network, perhaps with a port."""

import re
from collections.abc import Iterable
from contextlib import suppress
from fnmatch import fnmatchcase
from ipaddress import ip_network
from typing import NamedTuple

from proxy.common.values import MAX_PORT, Network, plain_address
from proxy.message.target import Origin

_WITH_PORT = re.compile(r"(?:\[(.+)\]|([^:]+))(?::([0-9]{1,5}))?")
_GLOB = re.compile(r"[a-z0-9_.*?-]{1,254}")


class HostPattern(NamedTuple):
    typed: str
    globs: tuple[str, ...]
    network: Network | None
    port: int | None

    def __str__(self) -> str:
        return self.typed

    def matches(self, origin: Origin) -> bool:
        if self.port not in (None, origin.port):
            return False
        if self.network is None:
            return any(fnmatchcase(origin.host.removesuffix("."), glob) for glob in self.globs)
        try:
            return plain_address(origin.host) in self.network
        except ValueError:
            return False


def any_matches(patterns: Iterable[HostPattern], origin: Origin) -> bool:
    return any(pattern.matches(origin) for pattern in patterns)


def parse_host_pattern(typed: object) -> HostPattern:
    text = str(typed).strip().lower()
    match = _WITH_PORT.fullmatch(text)
    host = (match[1] or match[2]) if match else text
    port = int(match[3]) if match and match[3] else None
    if port is None or 0 < port <= MAX_PORT:
        with suppress(ValueError):
            return HostPattern(text, (), ip_network(host, strict=False), port)
        if _GLOB.fullmatch(host := host.removesuffix(".")):
            globs = (host[1:], f"*{host}") if host.startswith(".") else (host,)
            return HostPattern(text, globs, None, port)
    raise ValueError(
        f"{typed!r} is not a host; write it like example.com, *.example.com, example.com:8443 "
        "or 10.0.0.0/8, with no scheme or path, and an international name in its xn-- form"
    )
