"""Writes to the store. Each is a transaction, though clients may read it while it lasts."""

from collections.abc import Sequence
from dataclasses import replace
from enum import Enum
from typing import Protocol, Self

from proxy.caching.stored import StoredResponse
from proxy.common.values import Address
from proxy.policies.base import TYPICAL_COST, Cost
from proxy.store.blocks import MemoryBody
from proxy.store.body import Draft
from proxy.store.entry import Entry
from proxy.store.keys import entry_key, key_of_whole
from proxy.store.spool import Spool

# Bounds the work of a commit. More requests than this would hardly move an object further.
MAX_EARLY_TOUCHES = 32


class Declined(bytes, Enum):
    """Why the store does not take a storable response. The value is a Cache-Status `detail`."""

    INVALIDATED = b"invalidated"
    ALREADY_STORING = b"already-storing"
    WHOLE_STORED = b"whole-stored"
    TOO_LARGE = b"too-large"
    NOT_ADMITTED = b"not-admitted"
    NO_ROOM = b"no-room"
    DISK_FULL = b"disk-full"
    DISK_ERROR = b"disk-error"


class Destination(Protocol):
    def holds(self, key: bytes) -> bool: ...

    def declines(
        self, url: bytes, response: StoredResponse, length: int | None, candidate: bytes | None
    ) -> Declined | None:
        """The policy may refuse `candidate`."""

    def draft(self, url: bytes, response: StoredResponse, length: int | None) -> Draft | None:
        """Somewhere to write a body of this declared length, if there is room."""

    def put(self, entry: Entry, cost: Cost) -> None: ...

    def touch(self, entry: Entry) -> None: ...


class Fills:
    """Those that may yet be stored."""

    def __init__(self, destination: Destination, max_variants: int) -> None:
        self._max_variants = max_variants
        self._destination = destination
        self._open: dict[bytes, set[Fill]] = {}
        self._growing: dict[bytes, dict[bytes, Fill]] = {}

    def growing(self, url: bytes) -> Sequence[Entry]:
        """The responses whose bodies are arriving, newest first."""
        fills = self._growing.get(url)
        return [fill.entry for fill in reversed(fills.values()) if fill.entry] if fills else ()

    def writing(self, entry: Entry) -> "Fill | None":
        fill = self._growing.get(entry.url, {}).get(entry.key)
        return fill if fill is not None and fill.spool is entry.body else None

    def urls(self) -> list[bytes]:
        return list(self._open)

    def invalidate(self, url: bytes) -> None:
        for fill in list(self._open.get(url, ())):
            fill.invalidated = True
            fill.withdraw()


class Fill:
    """A context manager that aborts unless committed.

    Open it before the request is sent, so that any invalidation from then on withdraws it.
    """

    spool: Spool
    """From a successful `start` on."""
    _draft: Draft

    def __init__(self, fills: Fills, url: bytes) -> None:
        self._fills = fills
        self._url = url
        self._started = False
        self.invalidated = False
        self.entry: Entry | None = None
        """With the growing body, for as long as it may yet be stored."""
        self.touches = 0
        self.in_demand = False
        """Several clients are waiting, and each would fetch it if the policy turned it away."""
        fills._open.setdefault(url, set()).add(self)

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *exception: object) -> None:
        self.abort()

    @property
    def wanted(self) -> bool:
        return self.entry is not None or self.spool.has_readers

    def start(
        self, response: StoredResponse, length: int | None, source: Address
    ) -> Entry | Declined:
        url, key = self._url, entry_key(self._url, response)
        if declined := self._declined(key, response, length):
            return declined
        if (draft := self._fills._destination.draft(url, response, length)) is None:
            return Declined.NO_ROOM
        self._started, self._draft, self.spool = True, draft, Spool(draft, length)
        self.entry = Entry(url, key, response, self.spool, source)
        self._fills._growing.setdefault(url, {})[key] = self
        return self.entry

    def store_short(
        self, response: StoredResponse, data: bytes, source: Address, cost: Cost = TYPICAL_COST
    ) -> Entry | Declined:
        """In place of `start` and `commit`, for a short body that is all here."""
        destination, key = self._fills._destination, entry_key(self._url, response)
        if declined := self._declined(key, response, len(data)):
            return declined
        self.withdraw()
        entry = Entry(self._url, key, response, MemoryBody((data,)), source)
        destination.put(entry, cost)
        return entry if destination.holds(key) else Declined.NOT_ADMITTED

    async def write(self, data: bytes) -> None:
        await self.spool.make_way()
        self.spool.show(data)
        if not await self.spool.keep(data):
            self.withdraw()

    async def commit(self, last: bytes = b"", cost: Cost = TYPICAL_COST) -> Entry | None:
        """Readers get the last bytes once it is stored, so that an immediate repeat is a hit."""
        spool = self.spool
        if spool.length not in (None, spool.received + len(last)):
            self.abort()
            return None
        await spool.make_way()
        body = await self._draft.finish() if await spool.keep(last) and self.entry else None
        entry = self.entry
        self.withdraw()
        if entry and body and not (entry.response.part and self._whole_is_there(entry.key)):
            self._draft.hand_over()
            spool.stored = replace(entry, body=body)
            self._fills._destination.put(spool.stored, cost)
            for _ in range(min(self.touches, MAX_EARLY_TOUCHES)):
                self._fills._destination.touch(spool.stored)
        spool.show(last)
        spool.end()
        return spool.stored

    def withdraw(self) -> None:
        """It will not be stored, and no more clients find it. Those that read it carry on."""
        fills, url = self._fills, self._url
        if (others := fills._open.get(url)) is not None:
            others.discard(self)
            if not others:
                del fills._open[url]
        if self.entry is not None:
            del fills._growing[url][self.entry.key]
            if not fills._growing[url]:
                del fills._growing[url]
            self.entry = None

    def abort(self, timed_out: bool = False) -> None:
        self.withdraw()
        if self._started:
            self.spool.fail("its download was cut short", timed_out)

    def _declined(
        self, key: bytes, response: StoredResponse, length: int | None
    ) -> Declined | None:
        fills = self._fills
        growing = fills._growing.get(self._url, ())
        if self.invalidated:
            return Declined.INVALIDATED
        if key in growing:
            return Declined.ALREADY_STORING
        if response.part and self._whole_is_there(key):
            return Declined.WHOLE_STORED
        if len(growing) >= fills._max_variants:
            return Declined.NO_ROOM
        candidate = None if self.in_demand else key
        return fills._destination.declines(self._url, response, length, candidate)

    def _whole_is_there(self, part_key: bytes) -> bool:
        key = key_of_whole(part_key)
        return self._fills._destination.holds(key) or key in self._fills._growing.get(self._url, ())
