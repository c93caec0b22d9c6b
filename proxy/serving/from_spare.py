"""Answers a request that a rule spares from waiting for an origin that is down."""

import asyncio
from collections.abc import Awaitable, Callable, Hashable

from proxy.caching.decision import OUTAGE_STATUSES
from proxy.clients.exchange import Exchange
from proxy.fetching.fetch import Fetch
from proxy.fetching.services import Services
from proxy.serving.from_store import send_old
from proxy.serving.lookup import Found
from proxy.upstream.errors import Cause, UpstreamError
from proxy.upstream.reply import Reply


async def start(
    services: Services, exchange: Exchange, fetch: Fetch, crowd: Hashable | None
) -> Reply:
    """As `Fetch.start`, but it soon raises UpstreamError, and lets the fetch go on alone."""
    outages, request, began = services.outages, exchange.request, services.outages.now()
    try:
        reply = await fetch.start_within(outages.patience(request), crowd)
        if reply is None:
            raise _given_up()
    except UpstreamError:
        outages.note_failure(request, exchange.stream.guarded, began)
        raise
    if reply.response.status in OUTAGE_STATUSES:
        outages.note_failure(request, exchange.stream.guarded, began)
    return reply


async def start_optional(
    services: Services, exchange: Exchange, start: Callable[[], Awaitable[Reply]]
) -> Reply:
    """The client goes on without an answer, so it had better get an UpstreamError soon."""
    if not (seconds := services.outages.longest_wait(exchange.request)):
        raise _given_up()
    try:
        async with asyncio.timeout(seconds):
            return await start()
    except TimeoutError:
        raise _given_up() from None


async def send_without_asking(services: Services, exchange: Exchange, found: Found) -> None:
    """Raises UnreadableBodyError."""
    assert found.spare is not None
    await send_old(services, exchange, found.decision, found.spare, _given_up())


def _given_up() -> UpstreamError:
    return UpstreamError(Cause.RESPONSE_TIMEOUT, "is down or too slow; see outage_timeout")
