"""One trip to the origin and all that it changes in the store, whether or not a client waits."""

from collections.abc import AsyncIterator
from dataclasses import replace
from typing import Self

from proxy.caching import validation
from proxy.caching.answer import covers
from proxy.caching.dates import format_date
from proxy.caching.decision import REUSING_METHODS, may_stand_in
from proxy.caching.invalidation import invalidated_targets
from proxy.caching.storability import Refusal, Timing, judge, outdates_stored
from proxy.caching.stored import StoredResponse
from proxy.fetching.redirects import send_following
from proxy.fetching.services import Services
from proxy.message.headers import Headers
from proxy.message.request import Request
from proxy.policies.base import TYPICAL_COST, Cost
from proxy.store.entry import Entry
from proxy.store.fill import Declined
from proxy.store.spool import Spool
from proxy.upstream.errors import UpstreamError
from proxy.upstream.reply import OnInterim, Reply

# These say little about the next response to the same request.
_PASSING_STATUSES = frozenset({304, 408, 429, *range(500, 600)})


class Fetch:
    """A context manager. `entry` is the stored response to revalidate, if there is one."""

    _timing: Timing
    """Of the latest reply."""

    def __init__(
        self, services: Services, request: Request, entry: Entry | None, guarded: bool
    ) -> None:
        self._services = services
        self._store = services.store
        self.entry = entry
        self._guarded = guarded
        self._reply: Reply | None = None
        self.request = request
        self.fill = services.store.open_fill(request.url)
        self.status: int | None = None
        self.validated: Entry | None = None
        """After a 304, the entry with the new fields."""
        self.shared: Entry | None = None
        """What the store took, new or validated. Other clients may have no more than this."""
        self.not_stored: Refusal | Declined | None = None
        self.short_body = b""
        """The whole body, if the reply was finished by reading it at once."""
        self.masks_error = False
        """Whether the entry is to be served in place of the origin's error response."""
        self.taken_over = False
        """If set, leaving the context does not close it."""

    def __enter__(self) -> Self:
        return self

    def __exit__(self, kind: object, error: BaseException | None, traceback: object) -> None:
        if not self.taken_over:
            self.close(error)

    def close(self, error: BaseException | None) -> None:
        self.fill.abort(timed_out=isinstance(error, UpstreamError) and error.timed_out)
        if self._reply is not None:
            self._reply.close()
        if isinstance(error, UpstreamError):
            self._services.recorder.upstream_errors[error.cause] += 1

    @property
    def invalidated(self) -> bool:
        return self.fill.invalidated

    @property
    def uncacheable(self) -> bool:
        """Whether the same request would probably not be stored the next time either."""
        lasting = isinstance(self.not_stored, Refusal) or self.not_stored is Declined.TOO_LARGE
        return lasting and (self.validated is not None or self.status not in _PASSING_STATUSES)

    async def start(
        self, body: AsyncIterator[bytes] | None = None, on_interim: OnInterim | None = None
    ) -> Reply:
        """If the reply is then unfinished and `shared` is set, its body is for `download`."""
        request, entry = self.request, self.entry
        if entry is not None and entry.response.has_validator:
            conditional = validation.conditional_request(request, entry.response)
            reply = await self._send(conditional, None, on_interim)
            if reply.response.status == 304:
                if validation.confirms(reply.response, entry.response):
                    updated = await self._freshen(entry, reply)
                    # With new fields, an If-Range that matched a stored part may no longer do so.
                    if covers(request, updated.response, self._timing.response_time):
                        self.validated = updated
                        return reply
                # This 304 leaves the client's question open.
                reply.close()
                self._store.remove(entry)
                self.entry = self.shared = self.not_stored = None
                reply = await self._send(request, None, on_interim)
        else:
            reply = await self._send(request, body, on_interim)
        self.masks_error = self.stand_in(request, self.entry)
        if not self.masks_error:
            await self._invalidate(reply)
            await self._absorb(reply)
        return reply

    def stand_in(self, request: Request, entry: Entry | None) -> bool:
        """Whether the entry may replace the response that came, or the lack of one."""
        services = self._services
        return entry is not None and may_stand_in(
            request, entry.response, self.status, services.clock(), services.settings.max_stale
        )

    async def download(self) -> None:
        reply, fill = self._reply, self.fill
        assert reply is not None
        while fill.wanted:
            data = await reply.read()
            if reply.finished:
                reply.close()
                await self._commit(data)
                return
            await fill.write(data)

    async def _send(
        self, request: Request, body: AsyncIterator[bytes] | None, on_interim: OnInterim | None
    ) -> Reply:
        services = self._services
        request_time, self.status = services.clock(), None
        follows = request.treatment and request.treatment.follow_redirects
        if follows and request.method in REUSING_METHODS and not (body or request.upgrade):
            reply = await send_following(services, request, self._guarded, on_interim)
        else:
            reply = await services.upstream.send(request, self._guarded, body, on_interim)
        self._reply = reply
        self._timing = Timing(request_time, services.clock())
        response = reply.response
        self.status = response.status
        if b"date" not in response.headers.values:
            date = (b"Date", format_date(self._timing.response_time))
            response.headers = Headers([*response.headers.fields, date])
        return reply

    async def _invalidate(self, reply: Reply) -> None:
        store = self._store
        if targets := invalidated_targets(self.request, reply.response):
            keyed = (self._services.rules.apply(other) or other for other in targets[1:])
            urls = {self.request.url, *(other.url for other in keyed)}
            for url in urls:
                store.invalidate(url)
            # That withdrew our own fill too.
            self.fill = store.open_fill(self.request.url)
            for url in urls:
                # Once the client knows of its change, no crash may bring the old response back.
                await store.flush(url)

    async def _absorb(self, reply: Reply) -> None:
        request, response, entry, store = self.request, reply.response, self.entry, self._store
        if request.method == b"HEAD" and entry is not None:
            if response.status == 200 and validation.head_confirms(
                response, entry.response, entry.body.length
            ):
                await self._freshen(entry, reply)
            elif response.status in (200, 404, 410):
                store.remove(entry)
            return
        # For those who wait, it is stored by way of a draft, which no policy can turn away.
        if not self.fill.in_demand:
            self.short_body = reply.read_if_whole()
        verdict = judge(request, response, self._timing)
        if isinstance(verdict, Refusal):
            self._refuse(verdict, response.status)
            return
        self._start_storing(verdict, reply)
        if self.shared is not None and reply.finished and not self.short_body:
            await self._commit(b"")

    def _start_storing(self, stored: StoredResponse, reply: Reply) -> None:
        """The old entry stays until the new one is whole, unless it would be in the way."""
        old, whole = self.entry, self.short_body
        if old is not None and (stored.part or isinstance(old.body, Spool)):
            self._store.remove(old)
        if whole:
            outcome = self.fill.store_short(stored, whole, reply.source, self._cost(len(whole)))
        else:
            length = 0 if reply.finished else reply.response.content_length
            outcome = self.fill.start(stored, length, reply.source)
        if isinstance(outcome, Entry):
            self.shared = outcome
        else:
            self.not_stored = outcome
        if whole or self.not_stored:
            self._remove_old()

    async def _commit(self, last: bytes) -> None:
        await self.fill.commit(last, self._cost(self.fill.spool.received + len(last)))
        self._remove_old()

    def _remove_old(self) -> None:
        """If the new one has the same key, it has been replaced already."""
        if self.entry is not None:
            self._store.remove(self.entry)

    def _cost(self, length: int) -> Cost:
        """Of this fetch, whose body has just ended."""
        if not self._store.weighs_cost:
            return TYPICAL_COST
        (asked, answered), services = self._timing, self._services
        origin, transfer = self.request.origin.prefix, services.clock() - answered
        return services.costs.measured(origin, answered - asked, length, transfer)

    async def _freshen(self, entry: Entry, reply: Reply) -> Entry:
        await self._store.catch_up()
        updated, refusal = validation.freshen(
            self.request, entry.response, reply.response, self._timing
        )
        if refusal is not None:
            self._store.touch(entry)
            self._refuse(refusal, reply.response.status)
            return replace(entry, response=updated)
        # The entry now has parts from two addresses. The more protected one counts.
        protected = not self._services.access.guarded_may_reach(reply.source)
        self.shared = self._store.update(
            entry, updated, reply.source if protected else entry.source
        )
        return self.shared

    def _refuse(self, refusal: Refusal, status: int) -> None:
        self.not_stored = refusal
        if self.entry is not None and outdates_stored(status, refusal):
            self._store.remove(self.entry)
