"""Values as people type them: sizes, durations, addresses and ports.

Each parser raises ValueError with a message that shows a valid form.
"""

import re
from collections.abc import Iterable
from difflib import get_close_matches
from ipaddress import IPv4Address, IPv4Network, IPv6Address, IPv6Network, ip_address, ip_network
from typing import NamedTuple

from msgspec import Struct

Network = IPv4Network | IPv6Network

_QUANTITY = re.compile(r"([0-9]{1,18}(?:\.[0-9]+)?)\s*([a-z]*)")
_ADDRESS = re.compile(r"(?:\[([0-9A-Fa-f:.]+)\]|([A-Za-z0-9._-]+)):([0-9]{1,5})")
_PORT_RANGE = re.compile(r"([0-9]{1,5})(?:\s*-\s*([0-9]{1,5}))?")
_BINARY_UNITS = ("B", "KiB", "MiB", "GiB", "TiB")
_SIZE_UNITS = {"": 1, "b": 1} | {
    prefix + suffix: base**power
    for power, prefix in enumerate("kmgt", 1)
    for suffix, base in (("", 1024), ("i", 1024), ("ib", 1024), ("b", 1000))
}
_DURATION_UNITS = {"": 1, "ms": 0.001, "s": 1, "m": 60, "min": 60, "h": 3600, "d": 86400}
MAX_PORT = 65535


class Address(NamedTuple):
    host: str
    port: int

    def __str__(self) -> str:
        return f"[{self.host}]:{self.port}" if ":" in self.host else f"{self.host}:{self.port}"


class Hop(Struct, frozen=True, gc=False):
    """Whom the proxy spoke to for a request."""

    ip: str
    is_parent: bool


class PortRange(NamedTuple):
    first: int
    last: int

    def __str__(self) -> str:
        return str(self.first) if self.first == self.last else f"{self.first}-{self.last}"


def plain_address(host: str) -> IPv4Address | IPv6Address:
    """The address without its zone, and as IPv4 if it is one in IPv6 form."""
    address = ip_address(host.partition("%")[0])
    return getattr(address, "ipv4_mapped", None) or address


def is_loopback(host: str) -> bool:
    try:
        return plain_address(host).is_loopback
    except ValueError:
        return host == "localhost"


def is_wildcard(host: str) -> bool:
    return host in ("0.0.0.0", "::")


def url_for_clients(bound: Address) -> str:
    return f"http://{Address('127.0.0.1', bound.port) if is_wildcard(bound.host) else bound}"


def printable(text: str) -> str:
    """Text from a log or an origin could hold a terminal's control codes."""
    return "".join(char if char.isprintable() else ascii(char)[1:-1] for char in text)


def nearest(typed: str, choices: Iterable[str]) -> str:
    return get_close_matches(typed, list(choices), n=1, cutoff=0)[0]


def parse_size(typed: object) -> int:
    match = _QUANTITY.fullmatch(str(typed).strip().lower())
    if not match or match[2] not in _SIZE_UNITS:
        raise ValueError(f"{typed!r} is not a size; write it like 256MiB, 2GB or 65536")
    return int(float(match[1]) * _SIZE_UNITS[match[2]])


def format_size(size: int) -> str:
    """The size in the largest binary unit that loses nothing."""
    power = 0
    while size and size % 1024 == 0 and power < len(_BINARY_UNITS) - 1:
        size //= 1024
        power += 1
    return f"{size}{_BINARY_UNITS[power]}"


def approximate_size(size: int) -> str:
    power = min(max(size.bit_length() - 1, 0) // 10, len(_BINARY_UNITS) - 1)
    return f"{size / 1024**power:.1f} {_BINARY_UNITS[power]}" if power else f"{size} B"


def parse_duration(typed: object) -> float:
    match = _QUANTITY.fullmatch(str(typed).strip().lower())
    if not match or match[2] not in _DURATION_UNITS:
        raise ValueError(f"{typed!r} is not a duration; write it like 500ms, 30s, 5m, 2h or 1d")
    return float(match[1]) * _DURATION_UNITS[match[2]]


def format_duration(seconds: float) -> str:
    for unit in "dhm":
        if seconds and seconds % _DURATION_UNITS[unit] == 0:
            return f"{seconds // _DURATION_UNITS[unit]:.0f}{unit}"
    return f"{seconds:f}".rstrip("0").rstrip(".") + "s"


def parse_address(typed: object) -> Address:
    match = _ADDRESS.fullmatch(str(typed).strip())
    if not match or int(match[3]) > MAX_PORT:
        raise ValueError(f"{typed!r} is not HOST:PORT; write it like 127.0.0.1:3128 or [::1]:3128")
    return Address(match[1] or match[2], int(match[3]))


def parse_network(typed: object) -> Network:
    try:
        return ip_network(str(typed).strip(), strict=False)
    except ValueError:
        raise ValueError(
            f"{typed!r} is not an address or network; write it like 192.168.0.0/16 or fd00::/8"
        ) from None


def parse_port_range(typed: object) -> PortRange:
    match = _PORT_RANGE.fullmatch(str(typed).strip())
    if match:
        ports = PortRange(int(match[1]), int(match[2] or match[1]))
        if 1 <= ports.first <= ports.last <= MAX_PORT:
            return ports
    raise ValueError(f"{typed!r} is not a port or range of ports; write it like 443 or 8000-8999")
