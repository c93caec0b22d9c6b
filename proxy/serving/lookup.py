"""Answers a request that is for an origin's resource: look up, decide, act.

A request takes these steps again if the flight that it waited for will not do, or if the body
that it was to get cannot be read.
"""

from collections.abc import Hashable, Sequence
from dataclasses import dataclass

from proxy.caching import cache_status
from proxy.caching.collapsing import crowd_of, is_within_reach
from proxy.caching.decision import (
    REUSING_METHODS,
    URI_MISS,
    Action,
    Decision,
    decide,
    decide_offline,
)
from proxy.caching.overrides import as_ruled
from proxy.clients.exchange import Exchange, Work
from proxy.fetching.flights import Flights
from proxy.fetching.refresher import Refresher
from proxy.fetching.services import Services
from proxy.observe.transaction import (
    HIT,
    IMS_HIT,
    INM_HIT,
    MEM_HIT,
    MISS,
    OFFLINE_HIT,
    SWAPFAIL_MISS,
)
from proxy.serving import local
from proxy.serving.from_origin import Forwarder
from proxy.serving.from_store import send_stored
from proxy.store.body import DamagedBodyError, UnreadableBodyError
from proxy.store.entry import Entry, select

# Enough to learn what the URL varies by, to fetch that variant, and to validate it.
MAX_WAITS = 3
MAX_UNREADABLE = 2

_SERVING = (Action.SERVE, Action.SERVE_AND_REFRESH)


@dataclass(slots=True)
class _Attempts:
    """What a request has been through."""

    first_later_flight: int
    deadline: float
    waits_left: int = MAX_WAITS
    unreadable: int = 0
    found_damage: bool = False


class Responder:
    def __init__(
        self, services: Services, flights: Flights, forwarder: Forwarder, refresher: Refresher
    ) -> None:
        self._services = services
        self._store = services.store
        self._flights = flights
        self._forwarder = forwarder
        self._refresher = refresher

    def respond(self, exchange: Exchange) -> Work | None:
        """Answer from memory at once, or return the work that will answer."""
        request, now = exchange.request, exchange.started
        if self._store.watches_requests and request.method == b"GET":
            self._store.note_request(request.url, request.referrer, now)
        if variants := self._store.variants(request.url):
            entry, decision = self._decide(exchange, self._visible(exchange, variants), now)
            if entry and decision.action in _SERVING and entry.body.resident is not None:
                exchange.result = MEM_HIT
                return self._serve(exchange, entry, decision, now)
        exchange.result = MISS
        return self._respond_later(exchange)

    async def _respond_later(self, exchange: Exchange) -> None:
        attempts = _Attempts(self._flights.started, self._flights.deadline())
        try:
            while True:
                try:
                    if await self._attempt(exchange, attempts):
                        return
                except UnreadableBodyError as error:
                    if exchange.status:
                        exchange.cut_short(error.timed_out)
                        return
                    attempts.unreadable += 1
                    attempts.found_damage |= isinstance(error, DamagedBodyError)
        finally:
            if attempts.found_damage and exchange.result is MISS:
                exchange.result = SWAPFAIL_MISS

    async def _attempt(self, exchange: Exchange, attempts: _Attempts) -> bool:
        """False if it needs another."""
        request, store = exchange.request, self._store
        exchange.result = MISS
        reusing = request.method in REUSING_METHODS and attempts.unreadable < MAX_UNREADABLE
        variants = store.variants(request.url) if reusing else ()
        was_on_disk = variants is None
        if variants is None:
            variants, found_damage = await store.load(request.url)
            attempts.found_damage |= found_damage
        now = self._services.clock()
        candidates = self._visible(exchange, variants)
        entry, decision = self._decide(exchange, candidates, now)
        if entry is not None and decision.action in _SERVING:
            exchange.result = HIT if was_on_disk or entry.body.on_disk else MEM_HIT
            if work := self._serve(exchange, entry, decision, now):
                await work
            return True
        if reusing and (growing := self._growing(exchange, now)):
            candidates = [*growing, *candidates]
            entry, decision = self._decide(exchange, candidates, now)
            if entry is not None and decision.action in _SERVING:
                await self._forwarder.join(exchange, URI_MISS, entry)
                return True
        if decision.action is Action.REFUSE:
            local.report_not_stored(exchange, decision)
            return True
        stale = entry if decision.action is Action.REVALIDATE else None
        vary = (entry or candidates[0]).response.vary if candidates else ()
        stored, guarded = stale.response if stale else None, exchange.stream.guarded
        crowd = crowd_of(request, decision, stored, vary, guarded) if reusing else None
        return await self._go_upstream(exchange, attempts, decision, stale, crowd)

    async def _go_upstream(
        self,
        exchange: Exchange,
        attempts: _Attempts,
        decision: Decision,
        stale: Entry | None,
        crowd: Hashable | None,
    ) -> bool:
        flight = self._flights.find(crowd) if attempts.waits_left else None
        if flight is None:
            await self._forwarder.lead(exchange, decision, stale, crowd)
            return True
        attempts.waits_left -= 1
        if not await flight.follow(attempts.deadline):
            attempts.waits_left = 0
            return False
        if flight.fetch.invalidated:
            return False
        if flight.fetch.shared is None:
            # Queueing again would make each of them wait for all the others.
            attempts.waits_left = 0
        sent_later = flight.number >= attempts.first_later_flight
        return await self._forwarder.share(exchange, decision, stale, flight, sent_later)

    def _growing(self, exchange: Exchange, now: float) -> Sequence[Entry]:
        request = exchange.request
        return [
            entry
            for entry in self._visible(exchange, self._store.growing(request.url))
            if is_within_reach(request, entry.response, entry.body.length, entry.body.received, now)
        ]

    def _visible(self, exchange: Exchange, entries: Sequence[Entry]) -> Sequence[Entry]:
        if not exchange.stream.guarded:
            return entries
        may_reach = self._services.access.guarded_may_reach
        return [entry for entry in entries if may_reach(entry.source)]

    def _decide(
        self, exchange: Exchange, candidates: Sequence[Entry], now: float
    ) -> tuple[Entry | None, Decision]:
        entry = select(candidates, exchange.request, now)
        stored = None if entry is None else entry.response
        if self._services.offline.on:
            return entry, decide_offline(exchange.request, stored, now)
        return entry, decide(exchange.request, stored, bool(candidates), now)

    def _serve(
        self, exchange: Exchange, entry: Entry, decision: Decision, now: float
    ) -> Work | None:
        request = exchange.request
        ttl = as_ruled(request, entry.response).fresh_until - now
        status_line = cache_status.hit(decision, ttl)
        work = send_stored(exchange, self._store, entry, now, status_line)
        if self._services.offline.on:
            exchange.result = OFFLINE_HIT
        elif exchange.status == 304:
            exchange.result = INM_HIT if b"if-none-match" in request.headers.values else IMS_HIT
        self._store.touch(entry)
        if decision.action is Action.SERVE_AND_REFRESH:
            self._refresher.refresh(request, entry, exchange.stream.guarded)
        return work
