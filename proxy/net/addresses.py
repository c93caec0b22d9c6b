"""What the kernel knows of addresses: which are this machine's, and which a client dialled."""

import socket
import sys
from ipaddress import ip_address

from proxy.common.values import Address, plain_address

# The same number for IPv4 and IPv6.
_SO_ORIGINAL_DST = 80
_ANY_PORT = 9


def is_own(host: str) -> bool:
    """Whether the address is one of this machine's now. No packet is sent."""
    address = plain_address(host)
    if address.is_loopback or address.is_unspecified:
        return True
    family = socket.AF_INET if address.version == 4 else socket.AF_INET6
    try:
        with socket.socket(family, socket.SOCK_DGRAM) as probe:
            # Binding alone proves nothing where `ip_nonlocal_bind` is set, but routing does.
            # In IPv4 a secondary address would be reached from the primary, unless it is bound.
            if address.version == 4:
                probe.bind((str(address), 0))
            probe.connect((str(address), _ANY_PORT))
            return plain_address(probe.getsockname()[0]) == address
    except OSError:
        return False


def redirected_from(sock: socket.socket) -> Address | None:
    """Where a client was going, if this machine's firewall turned it aside. Only Linux says."""
    if sys.platform != "linux":
        return None
    try:
        host, port = sock.getsockname()[:2]
        here = plain_address(host)
        level = socket.IPPROTO_IP if here.version == 4 else socket.IPPROTO_IPV6
        packed = sock.getsockopt(level, _SO_ORIGINAL_DST, 28)
    except OSError:
        return None
    address = ip_address(packed[4:8] if here.version == 4 else packed[8:24])
    dialled = Address(str(address), int.from_bytes(packed[2:4]))
    return None if dialled == (str(here), port) else dialled
