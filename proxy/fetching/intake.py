"""All that the response to one fetch changes in the store."""

from dataclasses import replace

from proxy.caching import validation
from proxy.caching.invalidation import invalidated_targets
from proxy.caching.overrides import is_head_to_keep
from proxy.caching.storability import Refusal, Timing, judge, outdates_stored
from proxy.caching.stored import StoredResponse
from proxy.fetching.joining import LARGEST_IN_ONE_PIECE, begin_run
from proxy.fetching.services import Services
from proxy.message.request import SAFE_METHODS, Request
from proxy.policies.base import TYPICAL_COST, Cost
from proxy.store.entry import Entry
from proxy.store.fill import Declined
from proxy.store.partial.body import PartialBody
from proxy.store.partial.run import Run
from proxy.store.spool import Spool
from proxy.upstream.errors import UpstreamError
from proxy.upstream.reply import Reply


class Intake:
    timing: Timing
    """Of the latest reply."""
    shared: Entry | None = None
    """What the store took, new or validated. Other clients may have no more than this."""
    not_stored: Refusal | Declined | None = None
    short_body = b""
    """The whole body, if the reply was finished by reading it at once."""
    run: Run | None = None
    """If the body goes into a partial object, rather than through the fill."""

    def __init__(self, services: Services, request: Request, old: Entry | None) -> None:
        """Make it before the request is sent. `old` is what was stored for that request."""
        self._services, self._store, self._request = services, services.store, request
        self.old = old
        self.fill = services.store.open_fill(request.url)

    @property
    def invalidated(self) -> bool:
        return self.fill.invalidated

    @property
    def arriving(self) -> Run | Spool:
        return self.run or self.fill.spool

    @property
    def is_being_stored(self) -> bool:
        return self.fill.entry is not None if self.run is None else self.run.is_kept

    def start_afresh(self) -> None:
        self._remove_old()
        self.old = self.shared = self.not_stored = None

    async def take(self, reply: Reply) -> None:
        request, response, old = self._request, reply.response, self.old
        if request.method not in SAFE_METHODS:
            await self._invalidate(reply)
        elif request.method == b"HEAD" and old is not None:
            await self._compare_head(old, reply)
            if self.shared or self.not_stored or not is_head_to_keep(request, response.status):
                return
        verdict = judge(request, response, self.timing)
        if reply.is_uploading and not isinstance(verdict, Refusal):
            verdict = Refusal.REQUEST_BODY
        if not isinstance(verdict, Refusal) and self._start_run(verdict, reply):
            return
        # For those who wait, it is stored by way of a draft, which no policy can turn away.
        if not self.fill.in_demand:
            self.short_body = reply.read_if_whole()
        if isinstance(verdict, Refusal):
            self._refuse(verdict, response.status)
            return
        self._start_storing(verdict, reply)
        if self.shared is not None and reply.finished and not self.short_body:
            await self.add(reply, b"")

    async def wants_more(self) -> bool:
        return self.fill.wanted if self.run is None else await self.run.is_wanted()

    async def add(self, reply: Reply, data: bytes) -> None:
        """The next bytes of the body."""
        if (run := self.run) is not None:
            if reply.finished and run.assembly is not None:
                run.assembly.cost = self._cost(run.stop - run.start)
            await run.add(data)
        elif not reply.finished:
            await self.fill.write(data)
        else:
            if reply.response.is_doubtful:
                self.fill.withdraw()
            await self.fill.commit(data, self._cost(self.fill.spool.received + len(data)))
            self._remove_old()

    def close(self, error: BaseException | None) -> None:
        self.fill.abort(timed_out=isinstance(error, UpstreamError) and error.timed_out)
        if self.run is not None:
            self.run.end(error)

    async def freshen(self, entry: Entry, reply: Reply) -> Entry:
        await self._store.catch_up()
        updated, refusal = validation.freshen(
            self._request, entry.response, reply.response, self.timing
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

    async def _invalidate(self, reply: Reply) -> None:
        store, request = self._store, self._request
        if targets := invalidated_targets(request, reply.response):
            keyed = (self._services.rules.apply(other) or other for other in targets[1:])
            urls = {request.url, *(other.url for other in keyed)}
            for url in urls:
                store.invalidate(url)
            # That withdrew our own fill too.
            self.fill = store.open_fill(request.url)
            for url in urls:
                # Once the client knows of its change, no crash may bring the old response back.
                await store.flush(url)

    async def _compare_head(self, old: Entry, reply: Reply) -> None:
        response = reply.response
        if response.status == 200 and validation.head_confirms(
            response, old.response, old.body.length
        ):
            await self.freshen(old, reply)
        elif response.status in (200, 404, 410):
            self._remove_old()

    def _start_run(self, stored: StoredResponse, reply: Reply) -> bool:
        """False if it is to be stored in one piece."""
        is_small = stored.part is None and (reply.response.body_length or 0) <= LARGEST_IN_ONE_PIECE
        if is_small or self.invalidated:
            return False
        old = self.old
        if stored.part and old is not None and not isinstance(old.body, PartialBody):
            self._remove_old()
        outcome = begin_run(self._services, self._request, reply, stored, self.fill.in_demand)
        if outcome is None:
            return False
        if isinstance(outcome, Declined):
            self.not_stored = outcome
        elif outcome.assembly is not None:
            self.run, self.shared = outcome, outcome.assembly.entry
        # A partial one has been continued or replaced, unless it had another key.
        if old and (old.key != (self.shared or old).key or not isinstance(old.body, PartialBody)):
            self._remove_old()
        return True

    def _start_storing(self, stored: StoredResponse, reply: Reply) -> None:
        """The old entry stays until the new one is whole, unless it would be in the way."""
        old, whole = self.old, self.short_body
        if old is not None and (stored.part or isinstance(old.body, Spool)):
            self._remove_old()
        if whole:
            outcome = self.fill.store_short(stored, whole, reply.source, self._cost(len(whole)))
        else:
            length = 0 if reply.finished else reply.response.body_length
            outcome = self.fill.start(stored, length, reply.source)
        if isinstance(outcome, Entry):
            self.shared = outcome
        else:
            self.not_stored = outcome
        if whole or self.not_stored:
            self._remove_old()

    def _refuse(self, refusal: Refusal, status: int) -> None:
        self.not_stored = refusal
        if self.old is not None and outdates_stored(status, refusal):
            self._remove_old()

    def _remove_old(self) -> None:
        """If the new one has the same key, it has been replaced already."""
        if self.old is not None:
            self._store.remove(self.old)

    def _cost(self, length: int) -> Cost:
        """Of this fetch, whose body has just ended."""
        if not self._store.weighs_cost:
            return TYPICAL_COST
        services = self._services
        asked, answered = self.timing.request_time, self.timing.response_time
        origin, transfer = self._request.origin.prefix, services.clock() - answered
        return services.costs.measured(origin, answered - asked, length, transfer)
