"""Sends from a file to a client without copying. uvloop has no sendfile of its own.

The call may have to wait for the disk, so a thread makes it. The socket does not block, so no
thread ever waits for a client. Each user of the socket has a descriptor of its own: the
transport's may be closed at any moment, and its number given to another client.
"""

import asyncio
import os

from proxy.clients.stream import ClientGoneError, ClientStream
from proxy.store.body import FileSpan
from proxy.store.files import outcome_of


async def send_some(stream: ClientStream, span: FileSpan) -> int:
    """The number of bytes sent. If 0, they must be copied instead, which will show any fault."""
    transport = stream.transport
    if transport.get_extra_info("sslcontext") is not None:
        return 0
    try:
        while True:
            # What was written before must go first.
            if not transport.get_write_buffer_size():
                job = span.file.start(_send, _own_descriptor(stream), span.offsets)
                if (sent := await outcome_of(job)) is not None:
                    return sent
            await _until_writable(stream)
    except ConnectionError as error:
        raise ClientGoneError from error
    except OSError:
        return 0


def _send(file: int, socket: int, offsets: range) -> int | None:
    try:
        return os.sendfile(socket, file, offsets.start, len(offsets))
    except BlockingIOError:
        return None
    finally:
        os.close(socket)


async def _until_writable(stream: ClientStream) -> None:
    loop, writable = asyncio.get_running_loop(), asyncio.Event()
    socket = _own_descriptor(stream)
    try:
        loop.add_writer(socket, writable.set)
        await stream.wait_for_client(writable)
    finally:
        loop.remove_writer(socket)
        os.close(socket)


def _own_descriptor(stream: ClientStream) -> int:
    if stream.transport.is_closing():
        raise ClientGoneError
    return os.dup(stream.transport.get_extra_info("socket").fileno())
