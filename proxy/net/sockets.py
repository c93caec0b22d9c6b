"""Socket details that asyncio does not offer."""

import fcntl
import socket
import struct
import sys
import termios
from array import array
from contextlib import suppress

from proxy.common.values import Address

BACKLOG = 4096
# Linux's numbers. Portable builds of Python, such as conda's, have no name for the second.
_SIOCOUTQNSD = 0x894B
_TCP_NOTSENT_LOWAT = 25


def listen(address: Address) -> socket.socket:
    """`[::]` takes IPv4 too. A name that has both kinds of address is bound on IPv4."""
    found = socket.getaddrinfo(*address, type=socket.SOCK_STREAM)
    family, *_, bind_to = min(found, key=lambda info: info[0] != socket.AF_INET)
    return socket.create_server(
        bind_to, family=family, backlog=BACKLOG, dualstack_ipv6=address.host == "::"
    )


def bound_address(sock: socket.socket) -> Address:
    return Address(*sock.getsockname()[:2])


def reset_on_close(sock: socket.socket, enabled: bool = True) -> None:
    with suppress(OSError):
        sock.setsockopt(socket.SOL_SOCKET, socket.SO_LINGER, struct.pack("ii", enabled, 0))


def is_connected(sock: socket.socket) -> bool:
    """False after a reset. Unlike asking for the error, this leaves it for the next read."""
    try:
        sock.getpeername()
    except OSError:
        return False
    return True


def unsent_bytes(sock: socket.socket) -> int:
    """In the kernel, waiting for the peer to make room. 0 where the system will not say."""
    return _queue_size(sock, _SIOCOUTQNSD) if sys.platform == "linux" else 0


def unacknowledged_bytes(sock: socket.socket) -> int:
    """Those, and the ones on their way."""
    return _queue_size(sock, termios.TIOCOUTQ)


def writable_only_when_all_sent(sock: socket.socket, enabled: bool) -> bool:
    """False if the system has no such option."""
    if sys.platform != "linux":
        return False
    try:
        sock.setsockopt(socket.IPPROTO_TCP, _TCP_NOTSENT_LOWAT, enabled)
    except OSError:
        return False
    return True


def _queue_size(sock: socket.socket, question: int) -> int:
    size = array("i", (0,))
    try:
        fcntl.ioctl(sock.fileno(), question, size)
    except (OSError, ValueError):
        return 0
    return size[0]
