"""Goes through all that a store holds, in steps that let requests through."""

import asyncio
from collections.abc import AsyncGenerator, AsyncIterator, Sequence
from typing import TYPE_CHECKING

import msgspec

from proxy.store.entry import Entry
from proxy.store.files import give_way
from proxy.store.partial.body import PartialBody

if TYPE_CHECKING:
    from proxy.store.base import Store

STEP = 256
MAX_WALKS = 8
_BUCKETS = 4096


class InventoryError(Exception):
    """The message names the cause."""


class Item(msgspec.Struct, gc=False):
    key: bytes
    url: bytes
    held: int
    total: int
    """Both are bytes of the body. A partial object holds fewer than its total."""
    status: int
    media_type: bytes
    born: float


def item_of(entry: Entry) -> Item:
    response, body = entry.response, entry.body
    length = body.length or 0
    return Item(
        entry.key,
        entry.url,
        body.held.size if isinstance(body, PartialBody) else length,
        response.part.total if response.part else length,
        response.status,
        response.media_type,
        response.born,
    )


class Inventory:
    def __init__(self, store: "Store") -> None:
        self._store = store
        self._walks = 0
        # Several walks together take no more of the processor than one.
        self._turn = asyncio.Lock()

    async def walk(self, prefixes: Sequence[bytes]) -> AsyncGenerator[list[Item]]:
        """What stays stored meanwhile comes once. A step may be empty. Raises InventoryError."""
        if self._walks >= MAX_WALKS:
            raise InventoryError(f"{MAX_WALKS} listings are under way already; try again soon")
        self._walks += 1
        try:
            steps, seen = self._steps(tuple(prefixes)), _Seen()
            while True:
                async with self._turn:
                    if (items := await anext(steps, None)) is None:
                        return
                    await give_way()
                # A response that is validated meanwhile moves to the end, and comes again.
                yield [item for item in items if seen.add(item.key)]
        finally:
            self._walks -= 1

    async def _steps(self, prefixes: tuple[bytes, ...]) -> AsyncIterator[list[Item]]:
        store = self._store
        async for items in store.items_under(prefixes):
            yield items if store.health.loading else [i for i in items if store.holds(i.key)]
        growing = [assembly.entry for assembly in store.assemblies]
        yield [item_of(entry) for entry in growing if entry.url.startswith(prefixes)]


class _Seen:
    """A set of keys, at a sixth of the size of Python's and with no table to rebuild."""

    def __init__(self) -> None:
        self._buckets = [bytearray() for _ in range(_BUCKETS)]

    def add(self, key: bytes) -> bool:
        """False if it was there."""
        digest = hash(key)
        bucket, mark = self._buckets[digest % _BUCKETS], digest.to_bytes(8, signed=True)
        if mark in bucket:
            return False
        bucket += mark
        return True
