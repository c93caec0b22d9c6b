"""One response's stretch of a partial body, while it arrives.

Its followers get the newest bytes from here, and older ones from the body. If the body takes no
more, it goes at the pace of the fastest, and the others must fetch what they have missed.
"""

import asyncio
from collections.abc import Callable

from proxy.common.values import Hop
from proxy.store.partial.assembly import Assembly
from proxy.store.partial.body import PartialBody

# How far a range is read beyond its furthest follower, also after that has left.
READ_AHEAD = 4 * 1024 * 1024
READ_ON_FOR_WHOLE = 64 * 1024 * 1024
# Fetching less than this again is cheaper than another request.
WORTH_A_REQUEST = 256 * 1024


class Run:
    hop: Hop | None = None
    """Set once the response's head has come, and has been found to fit."""
    failure: BaseException | None = None
    has_ended = was_paused = False
    on_readers_changed: Callable[[], None] | None = None

    def __init__(
        self, body: PartialBody, assembly: Assembly | None, offsets: range, is_for_whole: bool
    ) -> None:
        """Without an `assembly` it keeps nothing."""
        self.body, self.assembly = body, assembly
        self.start = self.position = self.received = offsets.start
        """`received` is ahead of `position` while the last bytes are being stored."""
        self.stop = offsets.stop
        self._is_for_whole = is_for_whole
        self._newest = b""
        self._followers: dict[object, int] = {}
        self._last_wanted = self._first_wanted = offsets.start
        self._arrived, self._advanced = asyncio.Event(), asyncio.Event()
        self._keeps_body_open = body.reader()
        body.runs.append(self)
        if assembly is not None:
            assembly.runs += 1

    @property
    def has_readers(self) -> bool:
        return bool(self._followers)

    @property
    def is_kept(self) -> bool:
        return self.assembly is not None and self.assembly.is_open

    def confirm(self, offsets: range, hop: Hop) -> None:
        """The origin may send other bytes than were asked for."""
        self.start = self.position = self.received = offsets.start
        self.stop, self.hop = offsets.stop, hop
        self._arrived.set()

    async def is_wanted(self) -> bool:
        """Waits until more of it is. False if none will be."""
        while not (self.body.is_obsolete or self._is_redundant()):
            if not self._followers:
                further = READ_ON_FOR_WHOLE if self._is_for_whole else READ_AHEAD
                return self.is_kept and self.position < self._last_wanted + further
            lead = self.position - max(self.start, *self._followers.values())
            if lead <= 0 or (self.is_kept and (self._is_for_whole or lead < READ_AHEAD)):
                return True
            self.was_paused = True
            self._advanced.clear()
            await self._advanced.wait()
        return False

    async def add(self, data: bytes) -> None:
        """Followers get a gap's last bytes once they are stored, so that a repeat is a hit."""
        start, self.received = self.position, self.position + len(data)
        is_last = self.received >= self.stop
        closes_gap = is_last or self.body.held.end_from(self.received) > self.received
        if not closes_gap:
            self._show(data)
        is_kept = self.assembly is not None and await self.assembly.keep(start, data)
        if is_last or not is_kept:
            self._stop_keeping()
        if closes_gap:
            self._show(data)

    def end(self, failure: BaseException | None) -> None:
        if not self.has_ended:
            self.has_ended, self.failure, self.on_readers_changed = True, failure, None
            self.body.runs.remove(self)
            self._stop_keeping()
            self._keeps_body_open.close()
            self._arrived.set()

    def offers(self, position: int) -> bool:
        """Whether it has that byte at hand, or will have."""
        stop = self.position if self.has_ended else self.stop
        return self.position - len(self._newest) <= position < stop

    def is_near(self, position: int) -> bool:
        """Whether another request would get to that byte no sooner."""
        is_close = self.body.is_sequential or position - self.position <= WORTH_A_REQUEST
        return is_close and self.offers(position)

    def at_hand(self, start: int, stop: int) -> memoryview | None:
        first = self.position - len(self._newest)
        if not first <= start < self.position:
            return None
        return memoryview(self._newest)[start - first : stop - first]

    def follow(self, follower: object, position: int) -> None:
        is_new, self._followers[follower] = follower not in self._followers, position
        self._advanced.set()
        if is_new and self.on_readers_changed is not None:
            self.on_readers_changed()

    def leave(self, follower: object) -> None:
        position = self._followers.pop(follower)
        reached = self.position if self._is_for_whole else min(position, self.position)
        self._last_wanted = max(self._last_wanted, reached)
        self._advanced.set()
        if self.on_readers_changed is not None:
            self.on_readers_changed()

    async def until_changed(self) -> None:
        self._arrived.clear()
        await self._arrived.wait()

    def _show(self, data: bytes) -> None:
        if data:
            self._newest = data
            self.position += len(data)
            self._arrived.set()

    def _stop_keeping(self) -> None:
        assembly, self.assembly = self.assembly, None
        if assembly is not None:
            assembly.leave()

    def _is_redundant(self) -> bool:
        """Whether it has run into what is held, or into the wake of another run."""
        body, position = self.body, self.position
        is_on_its_way = position < self._first_wanted and not body.is_sequential
        if is_on_its_way or (end := body.held.end_from(position)) == position:
            return False
        if end >= self.stop or (end - position >= WORTH_A_REQUEST and not body.is_sequential):
            return True
        return any(
            other.is_kept and other.hop and other.position > position and other.offers(end)
            for other in body.runs
        )
