"""Socket details that asyncio does not offer."""

import asyncio
import fcntl
import socket
import struct
import termios
from contextlib import suppress

from proxy.common.values import Address

BACKLOG = 4096


def listen(address: Address) -> socket.socket:
    """`[::]` takes IPv4 too. A name that has both kinds of address is bound on IPv4."""
    found = socket.getaddrinfo(*address, type=socket.SOCK_STREAM)
    family, *_, bind_to = min(found, key=lambda info: info[0] != socket.AF_INET)
    return socket.create_server(
        bind_to, family=family, backlog=BACKLOG, dualstack_ipv6=address.host == "::"
    )


def bound_address(sock: socket.socket) -> Address:
    return Address(*sock.getsockname()[:2])


def reset_on_close(transport: asyncio.BaseTransport, enabled: bool = True) -> None:
    """Whether closing, or the death of this process, looks to the peer like a failure."""
    sock = transport.get_extra_info("socket")
    if sock is not None:
        # uvloop raises ValueError once the socket is closed.
        with suppress(OSError, ValueError):
            sock.setsockopt(socket.SOL_SOCKET, socket.SO_LINGER, struct.pack("ii", enabled, 0))


def will_reset(transport: asyncio.BaseTransport) -> bool:
    with suppress(OSError, ValueError):
        linger = transport.get_extra_info("socket").getsockopt(
            socket.SOL_SOCKET, socket.SO_LINGER, 8
        )
        return bool(struct.unpack("ii", linger)[0])
    return True


def undelivered_bytes(transport: asyncio.WriteTransport) -> int:
    """Written but not yet taken by the peer, the kernel's share included where it will say.

    That share can be megabytes, which would hide a slow reader's progress for minutes.
    """
    in_kernel = 0
    with suppress(OSError, ValueError):
        answer = fcntl.ioctl(
            transport.get_extra_info("socket").fileno(), termios.TIOCOUTQ, bytes(4)
        )
        (in_kernel,) = struct.unpack("i", answer)
    return transport.get_write_buffer_size() + in_kernel
