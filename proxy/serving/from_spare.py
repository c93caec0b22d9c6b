"""Answers a request for which a rule lets a stored copy stand in, if the origin is down."""

from collections.abc import Hashable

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


async def send_without_asking(services: Services, exchange: Exchange, found: Found) -> None:
    """Raises UnreadableBodyError."""
    assert found.spare is not None
    await send_old(services, exchange, found.decision, found.spare, _given_up())


def _given_up() -> UpstreamError:
    return UpstreamError(Cause.RESPONSE_TIMEOUT, "did not answer within outage_timeout")
