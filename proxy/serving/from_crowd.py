"""Answers a request by another client's fetch. Each function raises UnreadableBodyError."""

from proxy.caching import cache_status
from proxy.caching.collapsing import is_within_reach, may_share
from proxy.caching.decision import URI_MISS, Decision
from proxy.clients.exchange import Exchange
from proxy.fetching.fetch import Fetch
from proxy.fetching.services import Services
from proxy.observe.transaction import CF_HIT
from proxy.serving.from_spare import send_without_asking
from proxy.serving.from_store import send_entry, send_old
from proxy.serving.lookup import Found, Search
from proxy.store.entry import Entry
from proxy.upstream.errors import UpstreamError


async def join(services: Services, exchange: Exchange, found: Found) -> None:
    """Send a body that is still arriving."""
    assert found.entry is not None
    await _send_shared(services, exchange, URI_MISS, found.entry, None)


async def follow(
    services: Services, exchange: Exchange, search: Search, found: Found, leader: Fetch
) -> bool:
    """Wait for the leader's response, and answer by that. False if it will not do."""
    search.waits_left -= 1
    deadline, outages = search.deadline, services.outages
    if found.spare is not None:
        deadline = min(deadline, outages.now() + outages.patience(exchange.request))
    if not await leader.follow(deadline):
        if found.spare is not None and not outages.patience(exchange.request):
            await send_without_asking(services, exchange, found)
            return True
        search.waits_left = 0
        return False
    if leader.intake.invalidated:
        return False
    request, shared, now = exchange.request, leader.intake.shared, services.clock()
    if shared is None:
        # Queueing again would make each of them wait for all the others.
        search.waits_left = 0
        failure, stale = leader.error or leader.status, found.stale
        if stale and isinstance(failure, UpstreamError | int) and leader.stands_in(request, stale):
            await send_old(services, exchange, found.decision, stale, failure, collapsed=True)
            return True
        return False
    response, body = shared.response, shared.body
    sent_later = leader.number >= search.first_later_fetch
    if not (
        may_share(request, leader.request, response, sent_later, now)
        and is_within_reach(request, response, body.length, body.received, now)
    ):
        if response.part:
            # Its parts cannot be joined, so no other range is worth waiting for.
            search.waits_left = 0
        return False
    await _send_shared(
        services, exchange, found.decision, shared, 304 if leader.validated else None
    )
    return True


async def _send_shared(
    services: Services, exchange: Exchange, decision: Decision, entry: Entry, status: int | None
) -> None:
    exchange.result = CF_HIT
    services.store.touch(entry)
    fields = cache_status.forwarded(decision, origin_status=status, stored=True, collapsed=True)
    await send_entry(services, exchange, entry, fields)
