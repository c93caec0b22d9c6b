"""A connection on its way into a tunnel."""

import asyncio
from typing import cast


class RawConnection(asyncio.Protocol):
    """Keeps whatever happens on a transport until the tunnel takes it over."""

    transport: asyncio.Transport

    def __init__(self) -> None:
        self.unread = b""
        self.ended = False
        self.lost = False

    @classmethod
    def adopt(cls, transport: asyncio.Transport, unread: bytes) -> "RawConnection":
        raw = cls()
        raw.connection_made(transport)
        transport.set_protocol(raw)
        raw.unread = unread
        return raw

    def connection_made(self, transport: asyncio.BaseTransport) -> None:
        self.transport = cast(asyncio.Transport, transport)

    def data_received(self, data: bytes) -> None:
        self.unread += data
        self.transport.pause_reading()

    def eof_received(self) -> bool:
        self.ended = True
        return True

    def connection_lost(self, exc: Exception | None) -> None:
        self.lost = True
