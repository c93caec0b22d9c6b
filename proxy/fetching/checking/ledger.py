"""Which indexes list each family of artefacts, and when they last changed.

It is saved beside the store, since a build often gets its index in one run and its files in the
next. It is a hint: an index that it has forgotten counts as changed when it is next seen.
"""

import asyncio
from contextlib import suppress
from math import inf
from pathlib import Path

import msgspec

from proxy.store.disk.hints import read_hint, write_hint
from proxy.store.files import Workers

FORMAT = b"gammaproxy indexes 1\n"
MAX_SOURCES = 16384
MAX_SOURCES_OF_FAMILY = 64
SECONDS_UNTIL_SAVED = 10.0


class Source(msgspec.Struct, gc=False):
    """A stored index. Saved as JSON under these names, so a new field needs a default."""

    key: bytes
    url: bytes
    """That and the key find it in the store."""
    host: str
    path: str
    fingerprint: bytes
    changed: float
    seen: float
    """When its origin last sent or confirmed it."""


class Ledger:
    def __init__(self, path: Path | None, workers: Workers) -> None:
        self._path, self._workers = path, workers
        self._families: dict[str, list[Source]] = {}
        """The latest seen is last, of the families and in each."""
        self._count = 0
        self._is_saved = True
        self._saving: asyncio.Task[None] | None = None

    async def load(self) -> None:
        if self._path is not None:
            with suppress(msgspec.DecodeError):
                saved = await self._workers.run(read_hint, self._path, FORMAT)
                self._families = msgspec.json.decode(saved, type=dict[str, list[Source]])
                self._count = sum(map(len, self._families.values()))

    async def close(self) -> None:
        if self._saving is not None:
            self._saving.cancel()
            await asyncio.wait([self._saving])
        await self._workers.idle()
        await self._save()

    def changed(self, family: str) -> float:
        return max((source.changed for source in self._families.get(family, ())), default=-inf)

    def find(self, family: str, key: bytes) -> Source | None:
        return next((each for each in self._families.get(family, ()) if each.key == key), None)

    def current(self, family: str) -> list[Source]:
        """Newest first. An index in a folder above, such as apt's Release, outdates the others."""
        sources = self._families.get(family, [])
        return [
            source
            for source in reversed(sources)
            if not any(
                other.changed > source.seen and _is_above(other, source) for other in sources
            )
        ]

    def note(self, family: str, source: Source) -> None:
        old = self._families.pop(family, [])
        new = [*(each for each in old if each.key != source.key), source][-MAX_SOURCES_OF_FAMILY:]
        self._families[family] = new
        self._count += len(new) - len(old)
        while self._count > MAX_SOURCES:
            self._count -= len(self._families.pop(next(iter(self._families))))
        self._is_saved = False
        if self._saving is None or self._saving.done():
            self._saving = asyncio.create_task(self._keep_saved())

    async def _keep_saved(self) -> None:
        while not self._is_saved:
            await asyncio.sleep(SECONDS_UNTIL_SAVED)
            await self._save()

    async def _save(self) -> None:
        was_saved, self._is_saved = self._is_saved, True
        if self._path is not None and not was_saved:
            # The store reports a disk that fails.
            with suppress(OSError):
                content = [msgspec.json.encode(self._families)]
                await self._workers.run(write_hint, self._path, FORMAT, content)


def _is_above(upper: Source, lower: Source) -> bool:
    folder = upper.path.rpartition("/")[0] + "/"
    return upper.host == lower.host and lower.path.rpartition("/")[0].startswith(folder)
