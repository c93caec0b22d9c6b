"""Copies bytes both ways between two connections, and never looks at them.

Each direction ends by itself (half-close). A failure on one side is a reset on the other, once
that has had all that came before the failure.
"""

import asyncio
from contextlib import suppress

from proxy.net.sending import undelivered_bytes, until_acknowledged, until_sent
from proxy.net.transport import Transport


class _End:
    peer: "_End"

    def __init__(self, transport: Transport, over: asyncio.Future[None]) -> None:
        self._loop = asyncio.get_running_loop()
        self._over = over
        self.transport = transport
        self.received = 0
        self.last_active = self._loop.time()

    def data_received(self, data: bytes) -> None:
        """If the other can take no more it is dropped, as its sender may have to finish to read."""
        self.last_active, onward = self._loop.time(), self.peer.transport
        if onward.write((data,)):
            self.received += len(data)
        if onward.buffered:
            self.transport.pause_reading()
            onward.when_writable().add_done_callback(self._resume)

    def eof_received(self) -> None:
        self.peer.transport.write_eof()
        if self.peer.transport.input_ended:
            self.connection_lost()

    def connection_lost(self) -> None:
        if not self._over.done():
            self._over.set_result(None)

    def _resume(self, _: object) -> None:
        self.last_active = self._loop.time()
        self.transport.resume_reading()


class Pipe:
    def __init__(self, near: Transport, far: Transport) -> None:
        """Neither may have a receiver."""
        self._over: asyncio.Future[None] = asyncio.get_running_loop().create_future()
        self._ends = self._near, self._far = _End(near, self._over), _End(far, self._over)
        self._near.peer, self._far.peer = self._far, self._near

    @property
    def sent_to_near(self) -> int:
        return max(self._far.received - self._near.transport.dropped, 0)

    async def run(self, max_idle: float) -> None:
        """Afterwards both are closed. Raises TimeoutError."""
        try:
            for end in self._ends:
                end.transport.attach(end)
            await self._until_over(max_idle)
            for end in self._ends:
                with suppress(ConnectionError):
                    await until_sent(end.transport, max_idle)
            for end in self._ends:
                if not end.transport.input_ended:
                    await until_acknowledged(end.transport)
                if end.peer.transport.input_ended:
                    end.transport.close()
        finally:
            for end in self._ends:
                end.transport.abort()
                end.transport.detach()
                del end.peer

    async def _until_over(self, max_idle: float) -> None:
        loop, waiting, moved = self._over.get_loop(), 0, 0.0
        while not self._over.done():
            left = max(moved, *(end.last_active for end in self._ends)) + max_idle - loop.time()
            if left > 0:
                await asyncio.wait([self._over], timeout=left)
                continue
            before, waiting = waiting, sum(undelivered_bytes(end.transport) for end in self._ends)
            if waiting == before:
                raise TimeoutError
            moved = loop.time()
