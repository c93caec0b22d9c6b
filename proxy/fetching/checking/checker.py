"""Checks each artefact once it is stored whole, and again after one of its indexes has changed.

The first client gets what the origin sent. Later ones wait for the check, which removes a bad file.
An artefact's `born` is when it was last confirmed, so an index that changed later puts it in doubt.
"""

import asyncio
import hashlib
import logging
from collections.abc import Awaitable, Callable
from functools import partial
from pathlib import Path
from typing import Any, BinaryIO, cast

from proxy.ecosystems.known import artefact_at, index_at, place_of
from proxy.fetching.checking.body_file import examine
from proxy.fetching.checking.ledger import Ledger, Source
from proxy.fetching.checking.listings import Listings
from proxy.fetching.checking.verdicts import Verdict, judge
from proxy.message.request import Request
from proxy.observe.log_format import printable_url
from proxy.store.base import Store
from proxy.store.body import UnreadableBodyError
from proxy.store.entry import Entry, select
from proxy.store.files import Workers
from proxy.store.partial.body import PartialBody

THREADS = 2
MAX_PENDING = 4096
MAX_AT_ONCE = 16
SECONDS_TO_FINISH = 30.0
_LONGEST_INDEX_URL = 2048

logger = logging.getLogger(__name__)


class Checker:
    """Its methods are for requests whose rules say `verify`."""

    def __init__(self, store: Store, clock: Callable[[], float], ledger: Path | None) -> None:
        self._store, self._clock = store, clock
        self._workers = Workers(THREADS, "checks")
        self._ledger, self._listings = Ledger(ledger, self._workers), Listings(store, self._workers)
        self._open_files = asyncio.Semaphore(MAX_AT_ONCE)
        self._tasks: set[asyncio.Task[None]] = set()
        self._latest: dict[bytes | str, asyncio.Task[None]] = {}
        """By an artefact's URL or an index's family. Each waits for the one before it."""

    async def open(self) -> None:
        await self._ledger.load()

    async def close(self) -> None:
        if self._tasks:
            await asyncio.wait(self._tasks, timeout=SECONDS_TO_FINISH)
        for task in self._tasks:
            task.cancel()
        await asyncio.gather(*self._tasks, return_exceptions=True)
        self._listings.clear()
        await self._ledger.close()
        await self._workers.close()

    def note_fetch(self, request: Request, status: int) -> None:
        """Its response, which may have changed the store, has ended."""
        assert request.treatment is not None
        is_new_artefact = request.treatment.immutable and status != 304
        if len(self._tasks) >= MAX_PENDING:
            if is_new_artefact:
                self._store.invalidate(request.url)
            return
        if is_new_artefact:
            self._start(request.url, partial(self._check_new, request))
        index = index_at(*place_of(request))
        if index is not None and len(request.url) <= _LONGEST_INDEX_URL:
            work = partial(self._note_index, request, index.family, status, self._clock())
            self._start(index.family, work)

    def doubts(self, request: Request, entry: Entry) -> bool:
        """Whether this stored artefact must not be served before `settle` and `confirms`."""
        if request.url in self._latest:
            return True
        return entry.response.status == 200 and any(
            family in self._latest or self._ledger.changed(family) > entry.response.born
            for family in artefact_at(*place_of(request)).families
        )

    async def settle(self, request: Request) -> None:
        """Wait for what is being found out about this artefact."""
        if self._latest:
            await self._wait_for(request.url)
            for family in artefact_at(*place_of(request)).families:
                await self._wait_for(family)

    async def confirms(self, request: Request, entry: Entry) -> bool:
        """If not, it has been removed, or only its origin can tell."""
        now = self._clock()
        if await self._check(request, entry) is not Verdict.CONFIRMED:
            return False
        await self._store.catch_up()
        if entry in (self._store.variants(request.url) or ()):
            self._store.update(entry, entry.response.changed(born=now), entry.source)
        return True

    def _start(self, subject: bytes | str, work: Callable[[], Awaitable[None]]) -> None:
        async def in_turn(before: asyncio.Task[None] | None) -> None:
            try:
                if before is not None:
                    await asyncio.wait([before])
                await work()
            except Exception:
                logger.exception("unexpected error while checking a package")
            finally:
                if self._latest.get(subject) is task:
                    del self._latest[subject]

        self._latest[subject] = task = asyncio.create_task(in_turn(self._latest.get(subject)))
        self._tasks.add(task)
        task.add_done_callback(self._tasks.discard)

    async def _wait_for(self, subject: bytes | str | None) -> None:
        if subject in self._latest:
            await asyncio.wait([self._latest[subject]])

    async def _stored_for(self, request: Request) -> Entry | None:
        entry = select((await self._store.load(request.url)).variants, request, self._clock())
        return entry if entry is not None and _is_whole(entry) else None

    async def _check_new(self, request: Request) -> None:
        try:
            if entry := await self._stored_for(request):
                await self._check(request, entry)
        except asyncio.CancelledError:
            # The next start would trust it unchecked.
            self._store.invalidate(request.url)
            raise

    async def _check(self, request: Request, entry: Entry) -> Verdict:
        codings = list(entry.response.headers().tokens(b"content-encoding"))
        if not _is_whole(entry) or codings not in ([], [b"identity"], [b"gzip"]):
            return Verdict.PLAUSIBLE
        place = place_of(request)
        artefact = artefact_at(*place)
        await self._wait_for(artefact.family)
        sources = self._ledger.current(artefact.family) if artefact.family else []
        if artefact.wider_family:
            # A hash from before that change may be the old file's.
            changed = self._ledger.changed(artefact.wider_family)
            sources = [source for source in sources if source.seen >= changed]
        listed = await self._listings.find(sources, place)
        try:
            async with self._open_files:
                work = partial(judge, artefact, listed, codings == [b"gzip"])
                verdict = await examine(self._workers, entry, work)
        except UnreadableBodyError:
            self._store.remove(entry)
            return Verdict.MALFORMED
        if verdict.is_bad:
            self._store.remove(entry)
            url = printable_url(request.origin.prefix + request.path, with_query=False).decode()
            logger.warning("dropped %s from the cache: it %s", url, verdict.value)
        return verdict

    async def _note_index(self, request: Request, family: str, status: int, now: float) -> None:
        if (entry := await self._stored_for(request)) is None:
            return
        known = self._ledger.find(family, entry.key)
        if known is not None and status == 304:
            fingerprint = known.fingerprint
        else:
            try:
                async with self._open_files:
                    fingerprint = await examine(self._workers, entry, _fingerprint)
            except UnreadableBodyError:
                return
        changed = known.changed if known and known.fingerprint == fingerprint else now
        source = Source(entry.key, entry.url, *place_of(request), fingerprint, changed, now)
        self._ledger.note(family, source)


def _is_whole(entry: Entry) -> bool:
    response = entry.response
    return response.status == 200 and not (response.part or isinstance(entry.body, PartialBody))


def _fingerprint(file: BinaryIO) -> bytes:
    return hashlib.file_digest(cast("Any", file), "sha256").digest()[:12]
