"""All that one question does to the origin and to the notes."""

import asyncio
from collections.abc import Awaitable, Callable, Hashable
from dataclasses import replace
from typing import TypeVar

import msgspec

from proxy.caching.decision import OUTAGE_STATUSES
from proxy.common.values import Address, Hop
from proxy.ecosystems.protocols.base import (
    ANYONE,
    MAX_DOCUMENT,
    Answer,
    Ask,
    Caller,
    Content,
    Desk,
    NotUnderstoodError,
    Topic,
)
from proxy.fetching.services import Services
from proxy.fetching.vouching.courier import is_encoded, send
from proxy.message.request import Request
from proxy.store.entry import Entry
from proxy.upstream.errors import Cause, UpstreamError
from proxy.upstream.reply import Reply

T = TypeVar("T")

_DAY = 86400.0
LONGEST_FOR_ANYONE = 90 * _DAY
LONGEST_FOR_CREDENTIALS = 7 * _DAY
_MAX_FAILURE = 64 * 1024
_REFUSALS = (401, 403, 404, 410, 451)


class OutageError(Exception):
    def __init__(self, status: int) -> None:
        self.status = status


class OriginDesk(Desk):
    spare: Answer | None = None
    """What stands in if the origin is down. Once it has refused anything, nothing does."""
    oldest: float
    """When the oldest answer that has been recalled was given."""
    hop: Hop | None = None
    source: Address | None = None
    """Of the answers so far, the one that the fewest clients may reach."""
    _has_recalled_private = False

    def __init__(
        self,
        services: Services,
        request: Request,
        guarded: bool,
        read_body: Callable[[int], Awaitable[bytes]],
    ) -> None:
        self.request, self.now = request, services.clock()
        self.oldest = self.now
        self._services, self._vault, self._guarded = services, services.vault, guarded
        self._read_body = read_body

    def may_use(self, source: Address) -> bool:
        return not self._guarded or self._services.access.guarded_may_reach(source)

    async def read_body(self, limit: int) -> bytes:
        return await self._read_body(limit)

    async def identify(self, request: Request, password: bytes = b"") -> Caller:
        return await self._vault.callers.identify(request, password)

    async def ask(self, ask: Ask, limit: int = MAX_DOCUMENT) -> Answer:
        """Raises OutageError only if there is a spare."""
        outages, began = self._services.outages, self._services.outages.now()
        patience = self._patience(ask.request)
        try:
            reply = await _within(patience, send(self._services, ask, self._guarded))
            try:
                self._take_head(ask, reply, began)
                return await self._read(reply, limit, patience)
            finally:
                reply.close()
        except (UpstreamError, OutageError) as error:
            if isinstance(error, UpstreamError):
                self._services.recorder.upstream_errors[error.cause] += 1
            if self.spare is not None:
                outages.note_failure(replace(ask.request, body_length=0), self._guarded, began)
            raise

    async def recall(self, topic: Topic) -> Answer | None:
        by_rule = self.request.treatment.max_stale if self.request.treatment else None
        for caller in dict.fromkeys([topic.caller, ANYONE]):
            note = await self._vault.answers.recall(topic._replace(caller=caller))
            longest = LONGEST_FOR_ANYONE if by_rule is None else by_rule
            if caller != ANYONE:
                longest = min(longest, LONGEST_FOR_CREDENTIALS)
            if note is None or not self.may_use(note.source) or self.now - note.written >= longest:
                continue
            # What anyone was refused may be there for this caller.
            if caller == topic.caller or note.value.status != 401:
                self.oldest = min(self.oldest, note.written)
                self._has_recalled_private |= caller != ANYONE
                return note.value
        return None

    async def keep(self, topic: Topic, answer: Answer) -> None:
        assert self.source is not None
        await self._vault.answers.keep(topic, answer, self.source)

    async def forget(self, topic: Topic) -> None:
        await self._vault.answers.forget(topic)

    async def withdraw(self, topic: Topic, everywhere: bool) -> None:
        await self._vault.answers.withdraw(topic, everywhere)

    async def holds(self, content: Content, caller: Caller) -> bool:
        entry = await self._vault.contents.whole(content) or await self.borrow(content, caller)
        return entry is not None and self.may_use(entry.source)

    async def borrow(self, content: Content, caller: Caller) -> Entry | None:
        """Another repository's copy, if this caller or anyone may have it there.

        That this repository names its digest proves nothing, since its owner may have said so.
        """
        for each in dict.fromkeys([caller, ANYONE]) if content.digest else ():
            if had := await self._vault.contents.had_by(each, content.digest):
                owner = self.request.moved_to(had[0])
                if owner and self._services.rules.apply(owner) and self.may_use(had[1].source):
                    return had[1]
        return None

    async def compute(self, function: Callable[..., T], *arguments: object) -> T:
        try:
            return await self._vault.parsers.run(function, *arguments)
        except (ValueError, RecursionError, msgspec.DecodeError):
            raise NotUnderstoodError from None

    def sign(self, text: bytes) -> bytes:
        return self._vault.callers.sign(text)

    def remember(self, key: Hashable, value: object) -> None:
        self._vault.remember(key, value)

    def remembered(self, key: Hashable, kind: type[T]) -> T | None:
        value = self._vault.remembered.get(key)
        return value if isinstance(value, kind) else None

    def _patience(self, request: Request) -> float | None:
        if self.spare is None:
            return None
        if not (seconds := self._services.outages.patience(request)):
            raise _given_up()
        # No later fetch makes up for an answer that was merely slow, so it gets longer.
        return max(seconds, 2 * self._services.settings.outage_timeout)

    def _take_head(self, ask: Ask, reply: Reply, began: float) -> None:
        status, services = reply.response.status, self._services
        self.hop = reply.hop
        if self.source is None or not services.access.guarded_may_reach(reply.source):
            self.source = reply.source
        services.outages.note_answer(ask.request, status, began)
        # A caller can bring a 429 upon itself.
        if status in _REFUSALS or (status == 429 and self._has_recalled_private):
            self.spare = None
        if status in OUTAGE_STATUSES and self.spare is not None:
            raise OutageError(status)

    async def _read(self, reply: Reply, limit: int, patience: float | None) -> Answer:
        response, body = reply.response, bytearray()
        is_success = response.status < 300
        if response.status < 200 or (is_success and is_encoded(response)):
            raise NotUnderstoodError
        if limit or not is_success:
            limit = limit if is_success else _MAX_FAILURE
            while not reply.finished and len(body) <= limit:
                body += await _within(patience, reply.read())
            if len(body) > limit or is_encoded(response):
                if response.status not in _REFUSALS:
                    raise NotUnderstoodError
                # It must count as a refusal, whatever its body.
                return Answer(response.status, response.headers.only({b"www-authenticate"}))
        return Answer(response.status, response.headers, bytes(body))


async def _within(seconds: float | None, work: Awaitable[T]) -> T:
    try:
        async with asyncio.timeout(seconds):
            return await work
    except TimeoutError:
        raise _given_up() from None


def _given_up() -> UpstreamError:
    return UpstreamError(Cause.RESPONSE_TIMEOUT, "is down or too slow; see outage_timeout")
