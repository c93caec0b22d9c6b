"""What stored indexes say of a file. An index is parsed only when that is asked."""

import asyncio
from collections import OrderedDict
from contextlib import suppress
from functools import partial
from itertools import islice
from typing import BinaryIO
from urllib.parse import unquote

from proxy.ecosystems.base import Ecosystem, Listed, Place
from proxy.ecosystems.formats import MALFORMED
from proxy.ecosystems.known import index_at
from proxy.fetching.checking.body_file import examine
from proxy.fetching.checking.ledger import Source
from proxy.store.base import Store
from proxy.store.body import UnreadableBodyError
from proxy.store.files import Workers
from proxy.store.partial.body import PartialBody

MAX_LISTED = 250_000
SECONDS_TO_KEEP = 60.0

Listing = dict[str, Listed]
"""By the file's name."""


class Listings:
    def __init__(self, store: Store, workers: Workers) -> None:
        self._store, self._workers = store, workers
        self._parsed: OrderedDict[tuple[bytes, bytes], Listing] = OrderedDict()
        self._count = 0
        self._one_at_a_time = asyncio.Lock()
        self._expiry: asyncio.TimerHandle | None = None

    async def find(self, sources: list[Source], file: Place) -> Listed | None:
        """By the first that lists it."""
        for source in sources:
            place = Place(source.host, source.path)
            if (index := index_at(*place)) is None:
                continue
            async with self._one_at_a_time:
                listing = await self._listing_of(index.ecosystem, source)
            with suppress(ValueError):
                if listed := index.ecosystem.find(listing, place, file):
                    return listed
        return None

    def clear(self) -> None:
        if self._expiry is not None:
            self._expiry.cancel()
        self._parsed.clear()
        self._count, self._expiry = 0, None

    async def _listing_of(self, ecosystem: Ecosystem, source: Source) -> Listing:
        name = source.key, source.fingerprint
        if (listing := self._parsed.get(name)) is None:
            self._parsed[name] = listing = await self._read(ecosystem, source)
            self._count += len(listing) + 1
        self._parsed.move_to_end(name)
        while self._count > MAX_LISTED:
            self._count -= len(self._parsed.popitem(last=False)[1]) + 1
        if self._expiry is not None:
            self._expiry.cancel()
        self._expiry = asyncio.get_running_loop().call_later(SECONDS_TO_KEEP, self.clear)
        return listing

    async def _read(self, ecosystem: Ecosystem, source: Source) -> Listing:
        for entry in (await self._store.load(source.url)).variants:
            if entry.key == source.key and not isinstance(entry.body, PartialBody):
                with suppress(UnreadableBodyError):
                    return await examine(self._workers, entry, partial(_parse, ecosystem, source))
        return {}


def _parse(ecosystem: Ecosystem, source: Source, file: BinaryIO) -> Listing:
    try:
        return {
            unquote(listed.link.partition("?")[0].rpartition("/")[2]): listed
            for listed in islice(ecosystem.listing(source.path, file), MAX_LISTED - 1)
        }
    except MALFORMED:
        return {}
