"""The stored copies of content, their checks, and which repositories may use each.

Content arrives under its own repository's key, so one repository cannot spoil another's. A whole
copy that has passed its check is marked immutable. If its digest is stored already, a link to that
copy takes its place. So a repository has a copy or a link only once it has sent the bytes itself.
"""

import asyncio
import logging
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import NamedTuple

from proxy.common.values import Address
from proxy.ecosystems.base import Artefact
from proxy.ecosystems.protocols.base import Answer, Caller, Content, Topic
from proxy.fetching.checking.body_file import examine
from proxy.fetching.checking.verdicts import judge
from proxy.fetching.vouching.answers import Answers
from proxy.fetching.vouching.held_back import HeldBack
from proxy.fetching.vouching.names import place_key
from proxy.fetching.vouching.notes import Notes
from proxy.message.headers import Headers
from proxy.observe.log_format import printable_url
from proxy.store.base import Store
from proxy.store.body import Body, UnreadableBodyError
from proxy.store.entry import Entry
from proxy.store.files import Workers
from proxy.store.partial.body import PartialBody

THREADS = 4
MAX_PENDING = 4096
SECONDS_TO_FINISH = 30.0
LONGEST_WAIT = 2.0

logger = logging.getLogger(__name__)


class Wanted(NamedTuple):
    content: Content
    artefact: Artefact
    topic: Topic
    """Of the answer that named it."""
    is_protected: Callable[[Address], bool]
    """Whether a source is one that not every client may reach."""


class Contents:
    def __init__(self, store: Store, notes: Notes, answers: Answers) -> None:
        self._store, self._notes, self._answers = store, notes, answers
        self._workers = Workers(THREADS, "contents")
        self._open_files = asyncio.Semaphore(THREADS)
        self._checks: dict[Body, asyncio.Task[bool]] = {}
        self._checks_by_digest: dict[bytes, asyncio.Task[bool]] = {}

    async def close(self) -> None:
        """What is left unchecked is checked before its next use."""
        if self._checks:
            await asyncio.wait(self._checks.values(), timeout=SECONDS_TO_FINISH)
        for task in self._checks.values():
            task.cancel()
        await asyncio.gather(*self._checks.values(), return_exceptions=True)
        await self._workers.close()

    async def whole(self, content: Content) -> Entry | None:
        """The copy that its repository may use. It may not have been checked yet."""
        return await self._whole_at(content.key) or await self._copy_by(place_key(content.key))

    async def checked(self, wanted: Wanted) -> Entry | None:
        """If its check takes long, one that is held back by it."""
        entry = await self.whole(wanted.content)
        if entry is not None and not entry.response.immutable:
            check = self._start_check(wanted, entry)
            await asyncio.wait([check], timeout=LONGEST_WAIT)
            if not check.done():
                return replace(entry, body=HeldBack(entry.body, check))
            entry = await self.whole(wanted.content)
        return entry if entry is not None and entry.response.immutable else None

    async def had_by(self, caller: Caller, digest: bytes) -> tuple[bytes, Entry] | None:
        """The key under which the caller has had this content, unless it was refused since."""
        if check := self._checks_by_digest.get(digest):
            await asyncio.wait([check], timeout=LONGEST_WAIT)
        note = await self._answers.recall(Topic(digest, b"", caller))
        if note is None or (content := note.value.content) is None:
            return None
        entry = await self.whole(content)
        return (content.key, entry) if entry and entry.response.immutable else None

    async def note_had(self, wanted: Wanted, source: Address) -> None:
        """For a checked copy that is its repository's own."""
        if digest := wanted.content.digest:
            answer = Answer(200, Headers([]), content=wanted.content)
            await self._answers.keep(wanted.topic._replace(name=digest), answer, source)

    async def take(self, wanted: Wanted, data: bytes, source: Address) -> None:
        """For content that came with the answer."""
        await self._notes.put(wanted.content.key, b"", data, source)
        await self.checked(wanted)

    def note_fetch(self, wanted: Wanted) -> None:
        for entry in self._store.variants(wanted.content.key) or ():
            if _is_whole(entry) and not entry.response.immutable:
                if len(self._checks) < MAX_PENDING:
                    self._start_check(wanted, entry)
                else:
                    self._store.remove(entry)

    def _start_check(self, wanted: Wanted, entry: Entry) -> asyncio.Task[bool]:
        if entry.body not in self._checks:
            self._checks[entry.body] = task = asyncio.create_task(self._check(wanted, entry))
            task.add_done_callback(lambda _: self._checks.pop(entry.body))
            if digest := wanted.content.digest:
                self._checks_by_digest[digest] = task
                task.add_done_callback(lambda _: self._checks_by_digest.pop(digest, None))
        return self._checks[entry.body]

    async def _check(self, wanted: Wanted, entry: Entry) -> bool:
        try:
            async with self._open_files:
                work = partial(judge, wanted.artefact, None, False)
                verdict = await examine(self._workers, entry, work)
        except UnreadableBodyError:
            self._store.remove(entry)
            return False
        if verdict.is_bad:
            self._store.remove(entry)
            url = printable_url(entry.url, with_query=False).decode()
            logger.warning("dropped %s from the cache: it %s", url, verdict.value)
            return False
        self._store.update(entry, entry.response.changed(immutable=True), entry.source)
        if wanted.content.digest:
            await self._keep_once(wanted, entry)
            await self.note_had(wanted, entry.source)
        return True

    async def _keep_once(self, wanted: Wanted, entry: Entry) -> None:
        content, is_protected = wanted.content, wanted.is_protected
        first = place_key(content.digest)
        copy = await self._copy_by(first)
        if copy is None or is_protected(copy.source) != is_protected(entry.source):
            await self._notes.write(first, entry.url, entry.source)
        elif copy.url != entry.url:
            await self._notes.write(place_key(content.key), copy.url, entry.source)
            if await self._copy_by(place_key(content.key)):
                self._store.touch(copy)
                self._store.remove(entry)

    async def _whole_at(self, key: bytes) -> Entry | None:
        return next(filter(_is_whole, (await self._store.load(key)).variants), None)

    async def _copy_by(self, key: bytes) -> Entry | None:
        note = await self._notes.read(key, bytes)
        entry = note and await self._whole_at(note.value)
        return entry if entry and entry.response.immutable else None


def _is_whole(entry: Entry) -> bool:
    return entry.response.part is None and not isinstance(entry.body, PartialBody)
