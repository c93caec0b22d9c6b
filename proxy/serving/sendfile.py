"""Sends from a file to a client, without copying where that can be done.

The call may have to wait for the disk, so a thread makes it. The socket does not block, so no
thread ever waits for a client. The thread has a descriptor of its own: the transport's may be
closed at any moment, and its number given to another client.
"""

import os

from proxy.clients.exchange import Exchange
from proxy.clients.stream import ClientGoneError, ClientStream
from proxy.store.body import FileSpan


async def send_span(exchange: Exchange, span: FileSpan) -> None:
    while span and exchange.takes_raw_body and (sent := await _send_some(exchange.stream, span)):
        exchange.sent += sent
        span = span.after(sent)
    while span:
        data = await span.read_some()
        await exchange.send_body(data)
        span = span.after(len(data))


async def _send_some(stream: ClientStream, span: FileSpan) -> int:
    """The number of bytes sent. If 0, they must be copied instead, which will show any fault."""
    transport = stream.transport
    transport.flush()
    try:
        while transport.can_write:
            # What was written before must go first.
            if not transport.buffered:
                socket = os.dup(transport.socket.fileno())
                if (sent := await span.file.run(_send, socket, span.offsets)) is not None:
                    return sent
            await stream.until_writable()
    except ConnectionError:
        pass
    except OSError:
        return 0
    raise ClientGoneError


def _send(file: int, socket: int, offsets: range) -> int | None:
    try:
        return os.sendfile(socket, file, offsets.start, len(offsets))
    except BlockingIOError:
        return None
    finally:
        os.close(socket)
