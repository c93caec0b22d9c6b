"""Request targets. The scheme and authority are normalised; the path and query are never touched.

The same normalised authority makes the cache key and the Host field, so two requests that share
a key look alike to the origin.
"""

import re
from functools import lru_cache
from ipaddress import IPv4Address, IPv6Address

from msgspec import Struct

from proxy.message.errors import BadRequestError

_ABSOLUTE_URL = re.compile(rb"([A-Za-z][A-Za-z0-9+.-]{0,31})://([^/?#]{0,300})([/?][^#]*)?(?:#.*)?")
_AUTHORITY = re.compile(rb"(?:\[([0-9a-f:.]+)\]|([a-z0-9_.-]{1,254}))(?::([0-9]{0,5}))?")
_NUMBERS = re.compile(rb"(?:(?:[0-9]+|0x[0-9a-f]*)(?:\.|\Z))+")
_DEFAULT_PORTS = {b"http": 80, b"https": 443}
_MAX_AUTHORITY = 300


class Origin(Struct, frozen=True, gc=False):
    scheme: bytes
    """Empty for the target of a CONNECT."""
    host: str
    port: int
    authority: bytes
    prefix: bytes
    """A URL of this origin, up to its path."""


def parse_url(url: bytes) -> tuple[Origin, bytes]:
    """The origin of an absolute URL, and its path and query, which may be empty."""
    match = _ABSOLUTE_URL.fullmatch(url)
    if match is None:
        raise BadRequestError(
            "This is a forward proxy, so it needs an absolute URL such as http://example.com/. "
            "Name this address as your client's proxy; do not open it as a site."
        )
    scheme, authority, path = match.groups(b"")
    return origin_of(scheme, authority), path


def rooted(path: bytes) -> bytes:
    """The path and query as they stand in a cache key and in a request to the origin."""
    return path if path.startswith(b"/") else b"/" + path


def parse_connect_target(target: bytes) -> Origin:
    if len(target) > _MAX_AUTHORITY:
        raise BadRequestError("The host name is too long.")
    return origin_of(b"", target)


def as_https(target: Origin) -> Origin:
    """The origin that TLS within a CONNECT to this target is for."""
    return origin_of(b"https", target.authority)


@lru_cache(maxsize=1024)
def origin_of(scheme: bytes, authority: bytes) -> Origin:
    scheme = scheme.lower()
    default_port = _DEFAULT_PORTS.get(scheme, 0)
    if scheme and not default_port:
        raise BadRequestError(f"Only http and https URLs are proxied, not {scheme.decode()}.")
    if b"@" in authority:
        raise BadRequestError("The URL holds credentials; send them in Authorization instead.")
    match = _AUTHORITY.fullmatch(authority.lower())
    if match is None:
        raise BadRequestError("The target's host or port is not valid.")
    literal, name, typed_port = match.groups()
    port = int(typed_port) if typed_port else default_port
    if not 0 < port < 65536:
        raise BadRequestError("The target needs a port from 1 to 65535.")
    host = _ipv6_host(literal) if literal else _named_host(name)
    authority = b"[%b]" % literal if literal else name
    if port != default_port:
        authority += b":%d" % port
    prefix = b"%b://%b" % (scheme, authority) if scheme else authority
    return Origin(scheme, host, port, authority, prefix)


def _ipv6_host(literal: bytes) -> str:
    try:
        return IPv6Address(literal.decode()).compressed
    except ValueError:
        raise BadRequestError("The target's IPv6 address is not valid.") from None


def _named_host(name: bytes) -> str:
    if not all(0 < len(label) < 64 for label in name.removesuffix(b".").split(b".")):
        raise BadRequestError("The target's host name has an empty or overlong label.")
    if _NUMBERS.fullmatch(name):
        # A resolver takes the likes of 127.1 for an address, but the rules would see a name.
        try:
            IPv4Address(name.decode())
        except ValueError:
            raise BadRequestError("Write the target's address as four decimal numbers.") from None
    return name.decode()
