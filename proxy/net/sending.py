"""Waits for a peer to take what was written. It may be as slow as it likes, so long as it moves.

Each wait raises TimeoutError if it takes nothing for `patience` seconds, and ConnectionError if it
never will. The kernel holds megabytes, so only the kernel can say whether a slow peer is moving.
"""

import asyncio
from collections.abc import Callable

from proxy.net import sockets
from proxy.net.transport import Transport

OtherProgress = Callable[[], int] | None
"""A count whose change also shows that the peer is alive."""

_SECONDS_FOR_ACKNOWLEDGEMENT = 5.0


def undelivered_bytes(transport: Transport) -> int:
    transport.flush()
    return transport.buffered + sockets.unacknowledged_bytes(transport.socket)


def has_unsent(transport: Transport) -> bool:
    transport.flush()
    return bool(transport.buffered or transport.dropped or sockets.unsent_bytes(transport.socket))


async def until_writable(
    transport: Transport, patience: float, other_progress: OtherProgress = None
) -> None:
    """Until nothing is buffered, and the kernel has room for more."""
    while True:
        before = undelivered_bytes(transport), other_progress and other_progress()
        try:
            async with asyncio.timeout(patience):
                await transport.when_writable()
            break
        except TimeoutError:
            if (undelivered_bytes(transport), other_progress and other_progress()) == before:
                raise
    if transport.has_failed:
        raise ConnectionResetError


async def until_sent(
    transport: Transport, patience: float, other_progress: OtherProgress = None
) -> None:
    """Until the last byte has left this machine."""
    sock = transport.socket
    transport.flush()
    try:
        if transport.buffered:
            await until_writable(transport, patience, other_progress)
        if sockets.unsent_bytes(sock) and sockets.writable_only_when_all_sent(sock, True):
            try:
                # A reset makes it writable too.
                await until_writable(transport, patience, other_progress)
            finally:
                sockets.writable_only_when_all_sent(sock, False)
    except ConnectionError:
        pass
    if has_unsent(transport) and not sockets.is_connected(sock):
        raise ConnectionResetError


async def until_acknowledged(transport: Transport) -> None:
    """For a moment at most. Call it before a reset, which ends the resending of what was lost."""
    pause = 0.001
    while pause < _SECONDS_FOR_ACKNOWLEDGEMENT and undelivered_bytes(transport):
        if not sockets.is_connected(transport.socket):
            return
        await asyncio.sleep(pause := pause * 2)
