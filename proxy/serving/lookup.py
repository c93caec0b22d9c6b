"""Finds what the store has for a request, and decides what that is good for. It sends nothing."""

from collections.abc import Hashable, Sequence
from dataclasses import replace
from typing import Self

from proxy.caching.collapsing import crowd_of, is_within_reach, may_collapse
from proxy.caching.credentials import carries_credentials
from proxy.caching.decision import (
    OFFLINE_MISS,
    ONLY_IF_CACHED,
    PARTIAL_MISS,
    REUSING_METHODS,
    VARY_MISS,
    Action,
    Decision,
    decide,
    decide_offline,
    may_stand_in,
)
from proxy.caching.directives import request_directives
from proxy.caching.substitutes import may_substitute
from proxy.clients.exchange import Exchange
from proxy.fetching.fetch import Fetch
from proxy.fetching.gaps import MAX_SEPARATE_GAPS, GapError
from proxy.fetching.services import Services
from proxy.message.request import Request
from proxy.observe.transaction import MISS, SWAPFAIL_MISS
from proxy.rules.rulebook import FOREVER
from proxy.store.body import DamagedBodyError, UnreadableBodyError
from proxy.store.entry import Entry, gaps_for, select
from proxy.store.partial.body import PartialBody

# Enough to learn what the URL varies by, to fetch that variant, and to validate it.
MAX_WAITS = 3
MAX_UNREADABLE = 2

_SERVING = (Action.SERVE, Action.SERVE_AND_REFRESH)
_REFUSING, _REVALIDATING = Action.REFUSE, Action.REVALIDATE


class Found:
    """`entry` is the one of the candidates that the request selects."""

    is_arriving = was_on_disk = has_gaps = False
    spare: Entry | None = None
    """What a rule lets stand in if the origin is down. It may be another variant."""

    def __init__(
        self, services: Services, exchange: Exchange, candidates: Sequence[Entry], now: float
    ) -> None:
        request = exchange.request
        if candidates and exchange.stream.guarded:
            may_reach = services.access.guarded_may_reach
            candidates = [entry for entry in candidates if may_reach(entry.source)]
        self.candidates, self.now = candidates, now
        self.entry = entry = select(candidates, request, now) if candidates else None
        if entry is None and candidates and services.offline.on:
            self.entry = entry = self._substitute(request)
        stored = None if entry is None else entry.response
        self.decision: Decision = (
            decide_offline(request, stored, now)
            if services.offline.on
            else decide(request, stored, bool(candidates), now)
        )
        if entry is not None and entry.body.resident is None:
            self._mind_gaps(entry, request, services.offline.on)
        self.is_hit = self.decision.action in _SERVING
        self.is_refused = self.decision.action is _REFUSING
        self.stale = entry if self.decision.action is _REVALIDATING else None
        """The response to revalidate."""

    def find_spare(self, request: Request) -> None:
        entry = self._substitute(request) if self.decision is VARY_MISS else self.stale
        is_allowed = entry is not None and may_stand_in(request, entry.response, None, self.now, 0)
        if entry is not None and is_allowed and not gaps_for(entry, request, self.now):
            self.spare = entry

    def _substitute(self, request: Request) -> Entry | None:
        if not (request.treatment and request.treatment.max_stale) or carries_credentials(request):
            return None
        return next((e for e in self.candidates if may_substitute(request, e.response)), None)

    def _mind_gaps(self, entry: Entry, request: Request, is_offline: bool) -> None:
        gaps = gaps_for(entry, request, self.now)
        self.has_gaps = bool(gaps)
        if not gaps or self.decision.action not in _SERVING:
            return
        if is_offline:
            self.decision = OFFLINE_MISS
        elif b"only-if-cached" in request_directives(request.headers):
            self.decision = ONLY_IF_CACHED
        elif len(gaps) > MAX_SEPARATE_GAPS and b"," in request.headers.values.get(b"range", b""):
            # One request gets them all.
            self.decision = PARTIAL_MISS
        elif isinstance(body := entry.body, PartialBody):
            self.is_arriving = any(
                run.is_near(gaps[0].start) and run.stop >= gaps[-1].stop for run in body.runs
            )


def look_in_memory(services: Services, exchange: Exchange) -> Found | None:
    """A hit that needs no waiting, if there is one."""
    store, request, now = services.store, exchange.request, exchange.started
    if store.uses.wants_visits and request.method == b"GET":
        store.uses.note_visit(request.url, request.referrer, now)
    if variants := store.variants(request.url):
        found = Found(services, exchange, variants, now)
        entry = found.entry
        if (
            found.is_hit
            and entry is not None
            and entry.body.resident is not None
            and (request.treatment is None or not _is_in_doubt(services, request, entry))
        ):
            return found
    exchange.result = MISS
    return None


def _is_in_doubt(services: Services, request: Request, entry: Entry) -> bool:
    is_checked = request.treatment is not None and request.treatment.is_checked_artefact
    return is_checked and services.checker.doubts(request, entry)


class Search:
    """A context manager around all the looks that one request takes."""

    crowd: Hashable | None = None
    """The requests that one response would do for, as of the latest look."""
    waits_left = MAX_WAITS
    _unreadable = 0
    _found_damage = _was_on_disk = False

    def __init__(self, services: Services, exchange: Exchange) -> None:
        self._services, self._exchange = services, exchange
        self.first_later_fetch = services.flights.started
        self.deadline = services.flights.deadline()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *exception: object) -> None:
        if self._found_damage and self._exchange.result is MISS:
            self._exchange.result = SWAPFAIL_MISS

    async def look(self) -> Found:
        services, exchange = self._services, self._exchange
        store, request = services.store, exchange.request
        exchange.result, self.crowd = MISS, None
        if request.method not in REUSING_METHODS or self._unreadable >= MAX_UNREADABLE:
            return Found(services, exchange, (), services.clock())
        if request.treatment is not None and request.treatment.is_checked_artefact:
            await self._resolve_doubts()
        variants = in_memory = store.variants(request.url)
        if variants is None:
            variants, found_damage = await store.load(request.url)
            self._found_damage |= found_damage
        found = Found(services, exchange, variants, services.clock())
        found.was_on_disk = in_memory is None or self._was_on_disk
        if found.is_hit:
            return found
        collapses = may_collapse(request)
        if collapses and (growing := store.growing(request.url)):
            found = self._with_arriving(found, growing)
        if request.treatment is not None and request.treatment.max_stale:
            found.find_spare(request)
        if not collapses:
            return found
        stale, some = found.stale, found.entry or next(iter(found.candidates), None)
        self.crowd = crowd_of(
            request,
            found.decision,
            stale.response if stale else None,
            some.response.vary if some else None,
            exchange.stream.guarded,
        )
        return found

    def leader(self) -> Fetch | None:
        """Another client's fetch that is worth waiting for."""
        return self._services.flights.find(self.crowd) if self.waits_left else None

    def note_unreadable(self, error: UnreadableBodyError) -> None:
        self._unreadable += MAX_UNREADABLE if isinstance(error, GapError) else 1
        self._found_damage |= isinstance(error, DamagedBodyError)

    async def _resolve_doubts(self) -> None:
        """An artefact whose index has changed must match that, or else be validated."""
        services, exchange, checker = self._services, self._exchange, self._services.checker
        request, treatment = exchange.request, exchange.request.treatment
        await checker.settle(request)
        self._was_on_disk = services.store.variants(request.url) is None
        variants, found_damage = await services.store.load(request.url)
        self._found_damage |= found_damage
        found = Found(services, exchange, variants, services.clock())
        if treatment is None or found.entry is None or not found.is_hit or services.offline.on:
            return
        if checker.doubts(request, found.entry) and not await checker.confirms(
            request, found.entry
        ):
            request.treatment = replace(treatment, lifetime=0, max_stale=FOREVER)

    def _with_arriving(self, found: Found, growing: Sequence[Entry]) -> Found:
        request, now = self._exchange.request, found.now
        within_reach = [
            entry
            for entry in growing
            if is_within_reach(request, entry.response, entry.body.length, entry.body.received, now)
        ]
        found = Found(self._services, self._exchange, [*within_reach, *found.candidates], now)
        found.is_arriving = found.is_hit
        return found
