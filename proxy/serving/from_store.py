"""Sends a stored or arriving response to a client.

What is sent here raises UnreadableBodyError, with nothing sent unless `exchange.status` is set.
"""

from proxy.caching import cache_status
from proxy.caching.answer import SHAPING_FIELDS, Answer, answer
from proxy.caching.decision import PARTIAL_MISS, STALE_WHILE_REVALIDATE, Decision
from proxy.caching.overrides import as_ruled
from proxy.clients.exchange import Exchange, Work
from proxy.fetching.gaps import GapError
from proxy.fetching.refresher import Refresher
from proxy.fetching.services import Services
from proxy.observe import transaction as results
from proxy.serving import local
from proxy.serving.from_parts import reader_of
from proxy.serving.lookup import Found
from proxy.serving.sendfile import send_span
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
    is_from_disk = found.was_on_disk or (entry.body.resident is None and entry.body.on_disk)
    exchange.result = results.HIT if is_from_disk else results.MEM_HIT
    stored = entry.response if request.treatment is None else as_ruled(request, entry.response)
    ttl = stored.fresh_until - found.now
    fields = (
        cache_status.forwarded(PARTIAL_MISS, stored=True)
        if found.has_gaps
        else cache_status.hit(decision, ttl)
    )
    work = _send(services, exchange, entry, found.now, fields)
    if services.offline.on:
        exchange.result = results.OFFLINE_HIT
        if ttl <= 0 or stored.no_cache:
            exchange.unvalidated_age = found.now - stored.born
    elif exchange.status == 304:
        by_tag = b"if-none-match" in request.headers.values
        exchange.result = results.INM_HIT if by_tag else results.IMS_HIT
    services.store.touch(entry)
    if decision is STALE_WHILE_REVALIDATE:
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
    exchange.unvalidated_age = services.clock() - entry.response.born
    services.store.touch(entry)
    fields = cache_status.forwarded(
        decision,
        origin_status=failure if isinstance(failure, int) else None,
        collapsed=collapsed,
        detail=b"stale-if-error" if isinstance(failure, int) else failure.cause.encode(),
    )
    await send_entry(services, exchange, entry, fields)


async def send_entry(services: Services, exchange: Exchange, entry: Entry, fields: bytes) -> None:
    if work := _send(services, exchange, entry, services.clock(), fields):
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


def _send(
    services: Services, exchange: Exchange, entry: Entry, now: float, fields: bytes
) -> Work | None:
    """Send all that takes one write, or return the work that will."""
    request, stored, body = exchange.request, entry.response, entry.body.resident
    exchange.media_type, age = stored.media_type, now - stored.born if now > stored.born else 0
    is_small = body and (len(body) <= _ENCRYPTED_AT_ONCE or exchange.stream.transport.tls is None)
    is_unshaped = request.method == b"GET" and SHAPING_FIELDS.isdisjoint(request.headers.notable)
    if body and is_small and is_unshaped:
        head = b"%bAge: %d\r\n%b" % (stored.head, age, fields)
        exchange.send_head(stored.status, head, len(body), stored.version, body)
        return None
    status, head, length, pieces = answer(request, stored, entry.body.length, now)
    head = b"%bAge: %d\r\n%b" % (head, age, fields)
    if not pieces:
        exchange.send_head(status, head, length, stored.version)
    elif body is not None and (is_small or not body) and isinstance(pieces[0], range):
        part = memoryview(body)[pieces[0].start : pieces[0].stop]
        exchange.send_head(status, head, length, stored.version, part)
    else:
        return _stream(services, exchange, entry, Answer(status, head, length, pieces))
    return None


async def _stream(services: Services, exchange: Exchange, entry: Entry, planned: Answer) -> None:
    store = services.store
    try:
        await store.warm(entry)
        with reader_of(services, exchange, entry) as reader:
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
    except GapError as error:
        if exchange.status or error.upstream is None:
            raise
        local.report_failure(exchange, PARTIAL_MISS, error.upstream)
    exchange.end_body()
