"""Tunnels through a parent proxy, and its failures."""

import asyncio
import re
import socket

from proxy.common.values import Address
from proxy.message.framing import end_of_head
from proxy.message.target import Origin
from proxy.upstream.errors import Cause, UpstreamError

_STATUS_LINE = re.compile(rb"HTTP/1\.[01] ([1-5][0-9][0-9])")
_MAX_HEAD = 64 * 1024


async def ask_for_tunnel(sock: socket.socket, origin: Origin, fields: bytes) -> bytes:
    """Gives what the origin has sent already. Raises OSError or UpstreamError."""
    loop, target = asyncio.get_running_loop(), str(Address(origin.host, origin.port)).encode()
    await loop.sock_sendall(
        sock, b"CONNECT %b HTTP/1.1\r\nHost: %b\r\n%b\r\n" % (target, target, fields)
    )
    received = b""
    while not (end := end_of_head(received, 0, len(received))):
        if len(received) > _MAX_HEAD or not (more := await loop.sock_recv(sock, _MAX_HEAD)):
            raise parent_failure("gave no answer to CONNECT")
        received += more
    if not (line := _STATUS_LINE.match(received)):
        raise parent_failure("did not answer in HTTP/1")
    if not line[1].startswith(b"2"):
        raise parent_refusal(int(line[1]))
    return received[end:]


def parent_refusal(status: int) -> UpstreamError:
    if status == 407:
        return parent_failure("wants a valid user and password in the parent setting")
    return parent_failure(f"answered CONNECT with status {status}")


def parent_failure(what_it_did: object) -> UpstreamError:
    return UpstreamError(Cause.PARENT, f"could not be reached, as the parent proxy {what_it_did}")
