"""A body that clients read while it arrives.

Each reads at its own pace: the newest bytes from memory, older ones from the draft. If the draft
can take no more, the rest still reaches them all, but then at the pace of the slowest, and one
that stops for long is left behind.
"""

import asyncio
from collections.abc import Callable

from proxy.store.body import Body, Chunk, Draft, Reader, UnreadableBodyError
from proxy.store.entry import Entry

LONGEST_HOLD_UP = 60.0


class Spool(Body):
    def __init__(self, draft: Draft, length: int | None) -> None:
        self.length = length
        self.resident = None
        self._received = 0
        self.stored: Entry | None = None
        """What it became, once it is committed."""
        self.on_readers_changed: Callable[[], None] | None = None
        self._draft: Draft | None = draft
        self._keeping = True
        self._newest = b""
        self._ended = False
        self._failure: tuple[str, bool] | None = None
        self._needs: dict[Reader, int] = {}
        self._left_behind: set[Reader] = set()
        self._arrived = asyncio.Event()
        self._advanced = asyncio.Event()

    @property
    def received(self) -> int:
        return self._received

    @property
    def has_readers(self) -> bool:
        return bool(self._needs)

    def reader(self) -> Reader:
        if self.stored is not None:
            return self.stored.body.reader()
        if self._draft is None or self._failure is not None or self._left_behind:
            raise UnreadableBodyError("its download has failed or is too far along")
        reader = _SpoolReader(self)
        self._needs[reader] = 0
        self._readers_changed()
        return reader

    async def make_way(self) -> None:
        """Wait until the newest bytes may be replaced by the next."""
        if not self._keeping:
            while any(need < self._received for need in self._needs.values()):
                self._advanced.clear()
                others_wait = max(self._needs.values()) >= self._received
                try:
                    async with asyncio.timeout(LONGEST_HOLD_UP if others_wait else None):
                        await self._advanced.wait()
                except TimeoutError:
                    self._leave_behind()
            self._close_draft()

    async def keep(self, data: bytes) -> bool:
        """Whether the draft has these bytes and all before them."""
        if self._keeping and self._draft is not None:
            self._keeping = await self._draft.append(data)
        return self._keeping

    def show(self, data: bytes) -> None:
        if data:
            self._newest = data
            self._received += len(data)
            self._arrived.set()

    def end(self) -> None:
        self.length = self._received
        self._stop()

    def fail(self, message: str, timed_out: bool) -> None:
        """Each reader gets what had arrived, and then an error."""
        if not self._ended:
            self._failure = message, timed_out
            self._stop()

    def _leave_behind(self) -> None:
        """Their next read fails. Their last may still be using the draft, which must stay open."""
        for reader in [reader for reader, need in self._needs.items() if need < self._received]:
            del self._needs[reader]
            self._left_behind.add(reader)

    def _stop(self) -> None:
        self._ended = True
        self.on_readers_changed = None
        self._arrived.set()
        self._readers_changed()

    async def _read(self, reader: Reader, start: int, stop: int) -> Chunk:
        if reader in self._left_behind:
            raise UnreadableBodyError("it held up the other clients", timed_out=True)
        self._advance(reader, start)
        while start >= self._received:
            if self._failure is not None:
                raise UnreadableBodyError(*self._failure)
            if self._ended:
                return b""
            self._arrived.clear()
            await self._arrived.wait()
        newest_start = self._received - len(self._newest)
        if start >= newest_start:
            data = memoryview(self._newest)[start - newest_start : stop - newest_start]
            self._advance(reader, start + len(data))
            return data
        if self._draft is None:
            raise UnreadableBodyError("its download is too far along")
        return self._draft.read(start, min(stop, self._draft.length, self._received))

    def _advance(self, reader: Reader, position: int) -> None:
        self._needs[reader] = position
        self._advanced.set()

    def _leave(self, reader: Reader) -> None:
        self._needs.pop(reader, None)
        self._left_behind.discard(reader)
        self._advanced.set()
        self._readers_changed()

    def _readers_changed(self) -> None:
        if self._ended and not self._needs:
            self._newest = b""
            self._close_draft()
        elif self.on_readers_changed is not None:
            self.on_readers_changed()

    def _close_draft(self) -> None:
        if self._draft is not None and not self._left_behind:
            draft, self._draft = self._draft, None
            draft.close()


class _SpoolReader(Reader):
    def __init__(self, spool: Spool) -> None:
        self._spool = spool

    async def read(self, start: int, stop: int) -> Chunk:
        return await self._spool._read(self, start, stop)

    def close(self) -> None:
        self._spool._leave(self)
