"""A large body that is sent while it is checked, since a client would give up waiting for that."""

import asyncio
from collections.abc import Sequence

from proxy.store.body import Body, Chunk, Reader, UnreadableBodyError
from proxy.store.files import outcome_of


class HeldBack(Body):
    """Its last byte comes only if the check passes."""

    def __init__(self, body: Body, check: asyncio.Task[bool]) -> None:
        self.length, self.resident = body.length, None
        self._body, self._check = body, check

    def reader(self) -> Reader:
        return _Reader(self._body.reader(), self.received - 1, self._check)


class _Reader(Reader):
    def __init__(self, reader: Reader, last: int, check: asyncio.Task[bool]) -> None:
        self._reader, self._last, self._check = reader, last, check

    async def prepare(self, wanted: Sequence[range]) -> None:
        await self._reader.prepare(wanted)

    async def read(self, start: int, stop: int) -> Chunk:
        if start < self._last:
            return await self._reader.read(start, min(stop, self._last))
        if not await outcome_of(self._check):
            raise UnreadableBodyError("it has failed its check")
        return await self._reader.read(start, stop)

    def close(self) -> None:
        self._reader.close()
