"""Answers a request that a rule gives to a protocol: by the origin's word, or in an outage by what
the same caller was last told. What the protocol does not understand is relayed, and never stored.
"""

import re
from collections.abc import Callable
from dataclasses import replace
from functools import partial

from proxy.caching import cache_status
from proxy.caching.decision import (
    NEVER_CACHED,
    OFFLINE_HIT,
    OFFLINE_MISS,
    ONLY_IF_CACHED,
    STALE,
    URI_MISS,
)
from proxy.caching.directives import request_directives
from proxy.clients.exchange import Exchange, Work
from proxy.ecosystems.protocols.base import Answer, NotUnderstoodError, Question
from proxy.fetching.services import Services
from proxy.fetching.vouching.desk import OriginDesk, OutageError
from proxy.message.chunked import ChunkedDecoder
from proxy.message.errors import BadChunkError
from proxy.message.headers import Headers
from proxy.message.request import Request
from proxy.message.response import Response
from proxy.message.treatment import Treatment
from proxy.observe import transaction as results
from proxy.serving import local
from proxy.serving.from_answer import Delivery
from proxy.upstream.errors import DestinationDeniedError, HostDeniedError, UpstreamError

_UNCACHED = Treatment(never_cache=True)
_CONTINUE = Response(100, b"Continue", Headers([]))
# An origin may take such a path for one in another repository.
_WINDING = re.compile(rb"(?:/|%2f|%5c|\\)(?:\.|%2e){1,2}(?:/|%2f|%5c|\\|;|$)", re.IGNORECASE)


async def answer(
    services: Services,
    exchange: Exchange,
    kind: type[Question],
    search: Callable[[Exchange], Work],
) -> None:
    """`search` takes the usual steps for the request that the exchange then has."""
    request = exchange.request
    # The query may hold a token.
    exchange.url = exchange.url[: exchange.url.find(b"?") + 1] or exchange.url
    exchange.result, exchange.host = results.MISS, request.origin.authority
    await services.vault.callers.open()
    desk = OriginDesk(services, request, exchange.stream.guarded, partial(_peek_at_body, exchange))
    question = kind(desk)
    try:
        await question.prepare()
        if not _is_plain(request):
            raise NotUnderstoodError
        await _settle(services, Delivery(services, exchange, desk, question, search))
    except NotUnderstoodError:
        relayed = question.relayed()
        if services.rules.apply(relayed) is None:
            local.deny_by_rule(exchange, f"This request for {relayed.origin.host}")
        else:
            exchange.request = replace(relayed, url=exchange.url, treatment=_UNCACHED)
            await search(exchange)
    except HostDeniedError as error:
        local.deny_by_rule(exchange, f"{error}, where the request was redirected,")
    except DestinationDeniedError:
        local.deny_destination(exchange)


async def _settle(services: Services, delivery: Delivery) -> None:
    exchange, desk, question = delivery.exchange, delivery.desk, delivery.question
    is_offline = services.offline.on
    desk.spare = await question.recall()
    if is_offline or b"only-if-cached" in request_directives(desk.request.headers):
        # Only the operator can declare an outage, or a revoked token would be as good as any.
        fields = cache_status.hit(OFFLINE_HIT, desk.oldest - desk.now)
        if not (is_offline and await _stand_in(delivery, results.OFFLINE_HIT, fields)):
            exchange.result = results.MISS
            local.report_not_stored(exchange, OFFLINE_MISS if is_offline else ONLY_IF_CACHED)
        return
    try:
        given = await question.ask()
    except OutageError as error:
        fields = cache_status.forwarded(STALE, origin_status=error.status, detail=b"stale-if-error")
        if not await _stand_in(delivery, results.REFRESH_FAIL_OLD, fields):
            raise NotUnderstoodError from None
    except UpstreamError as error:
        fields = cache_status.forwarded(STALE, detail=error.cause.encode())
        if not await _stand_in(delivery, results.REFRESH_FAIL_OLD, fields):
            exchange.result = results.MISS
            exchange.why_missed = URI_MISS.reason, error.cause.encode()
            local.report_failure(exchange, URI_MISS, error)
    else:
        exchange.hop = desk.hop
        if _needs_content(given, desk.request):
            await delivery.send_or_fetch(given)
        else:
            delivery.send_as_it_is(given, cache_status.forwarded(NEVER_CACHED))


async def _stand_in(delivery: Delivery, result: results.Result, fields: bytes) -> bool:
    """False, with nothing sent, if there is no spare or its content has gone."""
    exchange, desk, spare = delivery.exchange, delivery.desk, delivery.desk.spare
    if spare is None:
        return False
    exchange.result = result
    if not _needs_content(spare, desk.request):
        delivery.send_as_it_is(spare, fields + b"Cache-Control: no-store\r\n")
    elif not await delivery.send_stored(spare, fields):
        return False
    exchange.unvalidated_age = desk.now - desk.oldest
    return True


def _needs_content(answer: Answer, request: Request) -> bool:
    return answer.content is not None and answer.status == 200 and request.method != b"HEAD"


def _is_plain(request: Request) -> bool:
    """A browser would take what a redirect led to for the first site's own page."""
    return not (
        request.is_logged_in
        or request.upgrade
        or (request.body_length != 0 and request.method != b"POST")
        or request.headers.values.get(b"user-agent", b"").startswith(b"Mozilla/")
        or b"no-store" in request_directives(request.headers)
        or _WINDING.search(request.path.partition(b"?")[0])
    )


async def _peek_at_body(exchange: Exchange, limit: int) -> bytes:
    """It stays unread, so the request can still be relayed as it came."""
    stream, length = exchange.stream, exchange.request.body_length
    buffer, decoder, pieces, seen = stream.reader.buffer, ChunkedDecoder(limit), [], 0
    if (length or 0) > limit:
        raise NotUnderstoodError
    if exchange.request.expects_continue:
        exchange.send_interim(_CONTINUE)
    while True:
        if length is not None and len(buffer) >= length:
            return bytes(buffer[:length])
        if length is None:
            try:
                pieces.append(decoder.decode(bytes(buffer[seen:]))[0])
            except BadChunkError:
                raise NotUnderstoodError from None
            if decoder.done:
                return b"".join(pieces)
            seen = len(buffer)
        if seen > limit or not await stream.more_input():
            raise NotUnderstoodError
