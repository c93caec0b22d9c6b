"""A partial object while bytes are being added to it.

Meanwhile it is out of the policy's reach, and claims its room like any arriving body. It goes
back, whole or not, when its last run has ended.
"""

import asyncio
from dataclasses import replace
from typing import TYPE_CHECKING

from proxy.policies.base import TYPICAL_COST
from proxy.store.body import DamagedBodyError
from proxy.store.entry import Entry
from proxy.store.fill import MAX_EARLY_TOUCHES
from proxy.store.partial.body import MAX_EXTENTS, PartialBody
from proxy.store.room import Claim

if TYPE_CHECKING:
    from proxy.store.base import Store

SECONDS_BETWEEN_SAVES = 0.25
# The list of a large object's pieces is long, so it is saved less often.
_BYTES_FOR_EACH_SECOND = 4 << 30


class Assembly:
    def __init__(self, home: "Store", entry: Entry, claim: Claim) -> None:
        assert isinstance(entry.body, PartialBody)
        self.entry, self.body = entry, entry.body
        self.is_open = True
        self.cost = TYPICAL_COST
        self.runs = self.touches = 0
        self._home, self._claim = home, claim
        self._besides_body = max(claim.size - self.body.size, 0)
        self._arriving = 0
        self._saving: asyncio.TimerHandle | None = None

    async def keep(self, start: int, data: bytes) -> bool:
        """False if it takes no more from this run."""
        body = self.body
        is_scattered = len(body.held) >= MAX_EXTENTS
        if not self.is_open or (
            is_scattered and not body.held.adjoins(range(start, start + len(data)))
        ):
            return False
        self._arriving += len(data)
        try:
            if not self._make_room():
                return False
            await self._home.make_way()
            if not (self.is_open and await body.write(start, data) and self.is_open):
                return False
        except DamagedBodyError as error:
            self._home.remove_damaged(self.entry, error)
            return False
        finally:
            self._arriving -= len(data)
        if body.held.size == body.length:
            self._hand_over(replace(self.entry, body=body.as_whole()))
        elif self._saving is None:
            pause = SECONDS_BETWEEN_SAVES + body.held.size / _BYTES_FOR_EACH_SECOND
            self._saving = asyncio.get_running_loop().call_later(pause, self._save)
        return True

    def leave(self) -> None:
        self.runs -= 1
        if self.is_open and not self.runs:
            self._hand_over(self.entry) if self.body.held.size else self.drop()

    def drop(self) -> None:
        self._close()
        self.body.discard()
        self._home.forget_progress(self.entry)

    def _make_room(self) -> bool:
        claim, room = self._claim, self._home.room
        size = self._besides_body + self.body.size + self._arriving
        # What can never be whole must not empty the store.
        if size > room.capacity // 2 and not room.could_hold(self.body.length):
            return False
        return size <= claim.size or claim.grow(size - claim.size)

    def _save(self) -> None:
        self._saving = None
        self._home.save_progress(self.entry)

    def _hand_over(self, entry: Entry) -> None:
        self._close()
        self.body.pin(entry)
        self._home.put(entry, self.cost)
        for _ in range(min(self.touches, MAX_EARLY_TOUCHES)):
            self._home.touch(entry)

    def _close(self) -> None:
        self.is_open = False
        if self._saving is not None:
            self._saving.cancel()
        self._claim.release()
        self._home.assemblies.remove(self)
