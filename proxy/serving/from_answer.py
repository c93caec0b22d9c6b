"""Sends a protocol's answer, and the content that it names. It raises NotUnderstoodError."""

from collections.abc import Callable
from dataclasses import replace
from http import HTTPStatus

from proxy.caching import cache_status
from proxy.caching.decision import NEVER_CACHED, STALE
from proxy.clients.exchange import Exchange, Work
from proxy.ecosystems.protocols.base import (
    Answer,
    Content,
    NotUnderstoodError,
    Question,
)
from proxy.fetching.joining import MisfitError
from proxy.fetching.services import Services
from proxy.fetching.vouching.contents import Wanted
from proxy.fetching.vouching.courier import Courier
from proxy.fetching.vouching.desk import OriginDesk
from proxy.message.dates import format_date
from proxy.message.headers import Headers
from proxy.message.request import Request
from proxy.observe import transaction as results
from proxy.serving.from_store import send_entry
from proxy.store.body import UnreadableBodyError
from proxy.store.entry import Entry

# No cache further on may hand it to someone else.
_PRIVATE = b"Cache-Control: private, no-cache\r\n"
_PHRASES = {status.value: status.phrase.encode() for status in HTTPStatus}


class Delivery:
    def __init__(
        self,
        services: Services,
        exchange: Exchange,
        desk: OriginDesk,
        question: Question,
        search: Callable[[Exchange], Work],
    ) -> None:
        self.exchange, self.desk, self.question = exchange, desk, question
        self._services, self._search, self._request = services, search, exchange.request
        self._contents = services.vault.contents

    def send_as_it_is(self, answer: Answer, fields: bytes) -> None:
        exchange, status, content = self.exchange, answer.status, answer.content
        self._finish_request()
        exchange.media_type = answer.media_type[:100]
        exchange.why_missed = NEVER_CACHED.reason, b"protocol"
        head, length = self._head(answer) + fields, len(answer.body)
        if status in (204, 304):
            exchange.send_head(status, head, None)
        elif self._request.method != b"HEAD":
            exchange.send_head(status, head, length, body=answer.body)
        elif content is not None and status == 200:
            exchange.send_head(status, head, content.size)
        else:
            exchange.send_head(status, head, length or answer.number(b"content-length"))

    async def send_stored(self, answer: Answer, fields: bytes) -> bool:
        """False, with nothing sent, if no checked copy is to be had."""
        entry = await self._contents.checked(self._wanted(answer)) or await self._borrow(answer)
        return entry is not None and await self._send_copy(answer, entry, fields)

    async def send_or_fetch(self, answer: Answer) -> None:
        """The origin has just given this answer to this request."""
        exchange, content, source = self.exchange, answer.content, answer.source
        assert content is not None
        wanted = self._wanted(answer)
        if (entry := await self._contents.checked(wanted)) and entry.response.immutable:
            await self._contents.note_had(wanted, entry.source)
        if entry := entry or await self._borrow(answer):
            exchange.result = results.REFRESH_UNMODIFIED
            if await self._send_copy(answer, entry, cache_status.forwarded(STALE)):
                return
        exchange.result = results.MISS
        if answer.body and self.desk.source is not None:
            await self._contents.take(wanted, answer.body, self.desk.source)
            self.send_as_it_is(answer, cache_status.forwarded(STALE, stored=True))
            return
        if source is None:
            raise NotUnderstoodError
        await self._check_size(content)
        courier = Courier(
            services=self._services,
            source=source,
            wanted=wanted,
            guarded=exchange.stream.guarded,
        )
        exchange.request = replace(self._for_content(content), treatment=courier)
        exchange.added_fields = answer.headers.block() + _PRIVATE
        try:
            await self._search(exchange)
        except MisfitError:
            raise NotUnderstoodError from None
        finally:
            exchange.request, exchange.added_fields = self._request, b""
        self._finish_request()
        if exchange.status < 400:
            exchange.media_type = answer.media_type[:100]

    async def _send_copy(self, answer: Answer, entry: Entry, fields: bytes) -> bool:
        exchange, content = self.exchange, answer.content
        assert content is not None
        if not self.desk.may_use(entry.source) or content.size not in (None, entry.body.length):
            return False
        response = entry.response.changed(
            head=self._head(answer), media_type=answer.media_type[:100], born=exchange.started
        )
        exchange.request = self._for_content(content)
        self._services.store.touch(entry)
        try:
            await send_entry(self._services, exchange, replace(entry, response=response), fields)
        except UnreadableBodyError as error:
            if not exchange.status:
                return False
            exchange.cut_short(error.timed_out)
        finally:
            exchange.request = self._request
        self._finish_request()
        return True

    async def _borrow(self, answer: Answer) -> Entry | None:
        return answer.content and await self.desk.borrow(answer.content, self.question.borrower)

    async def _check_size(self, content: Content) -> None:
        """An answer with another size is not about what is stored, and vouches for none of it."""
        store = self._services.store
        for entry in (*(await store.load(content.key)).variants, *store.growing(content.key)):
            length = entry.response.part.total if entry.response.part else entry.body.length
            if None not in (content.size, length) and content.size != length:
                if not entry.response.immutable:
                    store.remove(entry)
                raise NotUnderstoodError

    def _for_content(self, content: Content) -> Request:
        """With no credentials, and only the conditions that the content's tag can settle."""
        values, names = self._request.headers.values, set[bytes]()
        if content.tag and values.get(b"if-range", content.tag) == content.tag:
            names = set() if b"," in values.get(b"range", b"") else {b"range"}
        headers = self._request.headers.only(names | {b"if-none-match"})
        return replace(
            self._request,
            method=b"GET",
            url=content.key,
            headers=headers if content.tag else Headers([]),
            body_length=0,
            treatment=None,
        )

    def _head(self, answer: Answer) -> bytes:
        head = b"HTTP/1.1 %d %b\r\n" % (answer.status, _PHRASES.get(answer.status, b""))
        head += answer.headers.block({b"content-length"})
        if b"date" not in answer.headers.values:
            head += b"Date: %b\r\n" % format_date(self.exchange.started)
        if answer.content is not None:
            head += _PRIVATE
            if answer.content.tag and answer.status == 200:
                head += b"ETag: %b\r\nAccept-Ranges: bytes\r\n" % answer.content.tag
        return head

    def _wanted(self, answer: Answer) -> Wanted:
        question, may_reach = self.question, self._services.access.guarded_may_reach
        assert answer.content is not None
        return Wanted(
            answer.content,
            question.artefact(answer.content),
            question.topic,
            lambda source: not may_reach(source),
        )

    def _finish_request(self) -> None:
        """The question has only peeked at its body."""
        if self.exchange.stream.reader.in_body:
            self.exchange.stream.reader.take_body()
