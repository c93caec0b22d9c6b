"""Sends a stored or arriving response to a client.

What is sent here raises UnreadableBodyError, with nothing sent unless `exchange.status` is set.
"""

from proxy.caching import cache_status
from proxy.caching.answer import Answer, answer
from proxy.caching.decision import Action, Decision
from proxy.caching.overrides import as_ruled
from proxy.clients.exchange import Exchange, Work
from proxy.fetching.refresher import Refresher
from proxy.fetching.services import Services
from proxy.observe import transaction as results
from proxy.serving.lookup import Found
from proxy.serving.sendfile import send_span
from proxy.store.base import Store
from proxy.store.body import DamagedBodyError, FileSpan, Reader, UnreadableBodyError
from proxy.store.entry import Entry
from proxy.upstream.errors import UpstreamError

# Encrypting makes a copy, which a slow client would pin.
_ENCRYPTED_AT_ONCE = 256 * 1024


def send_hit(
    services: Services, refresher: Refresher, exchange: Exchange, found: Found
) -> Work | None:
    request, entry, decision = exchange.request, found.entry, found.decision
    assert entry is not None
    exchange.result = results.HIT if found.was_on_disk or entry.body.on_disk else results.MEM_HIT
    ttl = as_ruled(request, entry.response).fresh_until - found.now
    work = _send(exchange, services.store, entry, found.now, cache_status.hit(decision, ttl))
    if services.offline.on:
        exchange.result = results.OFFLINE_HIT
    elif exchange.status == 304:
        by_tag = b"if-none-match" in request.headers.values
        exchange.result = results.INM_HIT if by_tag else results.IMS_HIT
    services.store.touch(entry)
    if decision.action is Action.SERVE_AND_REFRESH:
        refresher.refresh(request, entry, exchange.stream.guarded)
    return work


async def send_old(
    services: Services,
    exchange: Exchange,
    decision: Decision,
    entry: Entry,
    failure: UpstreamError | int,
    collapsed: bool = False,
) -> None:
    """When validation has failed. `failure` is the origin's status, if it answered at all."""
    exchange.result = results.REFRESH_FAIL_OLD
    services.store.touch(entry)
    fields = cache_status.forwarded(
        decision,
        origin_status=failure if isinstance(failure, int) else None,
        collapsed=collapsed,
        detail=b"stale-if-error" if isinstance(failure, int) else failure.cause.encode(),
    )
    await send_entry(services, exchange, entry, fields)


async def send_entry(services: Services, exchange: Exchange, entry: Entry, fields: bytes) -> None:
    if work := _send(exchange, services.store, entry, services.clock(), fields):
        await work


async def send_range(exchange: Exchange, reader: Reader, offsets: range) -> None:
    """It stops early only at the proper end of the body."""
    position = offsets.start
    most = offsets.stop if exchange.stream.transport.tls is None else _ENCRYPTED_AT_ONCE
    while position < offsets.stop:
        if not (chunk := await reader.read(position, min(offsets.stop, position + most))):
            return
        position += len(chunk)
        if isinstance(chunk, FileSpan):
            await send_span(exchange, chunk)
        else:
            await exchange.send_body(chunk)


def _send(exchange: Exchange, store: Store, entry: Entry, now: float, fields: bytes) -> Work | None:
    """Send all that takes one write, or return the work that will."""
    stored, resident = entry.response, entry.body.resident
    status, head, length, pieces = answer(exchange.request, stored, entry.body.length, now)
    head = b"%bAge: %d\r\n%b" % (head, max(now - stored.born, 0), fields)
    exchange.media_type = stored.media_type
    if not pieces:
        exchange.send_head(status, head, length, stored.version)
        return None
    if resident is not None and len(pieces) == 1 and isinstance(piece := pieces[0], range):
        whole = memoryview(resident)[piece.start : piece.stop]
        if len(whole) <= _ENCRYPTED_AT_ONCE or exchange.stream.transport.tls is None:
            exchange.send_head(status, head, length, stored.version, whole)
            return None
    return _stream(exchange, store, entry, Answer(status, head, length, pieces))


async def _stream(exchange: Exchange, store: Store, entry: Entry, planned: Answer) -> None:
    try:
        await store.warm(entry)
        with entry.body.reader() as reader:
            await reader.prepare([piece for piece in planned.pieces if isinstance(piece, range)])
            exchange.send_head(planned.status, planned.head, planned.length, entry.response.version)
            for piece in planned.pieces:
                if isinstance(piece, range):
                    await send_range(exchange, reader, piece)
                else:
                    await exchange.send_body(piece)
    except DamagedBodyError as error:
        if store.remove_damaged(entry, error):
            raise
        raise UnreadableBodyError("it has been evicted") from error
    exchange.end_body()
