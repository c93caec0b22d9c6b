"""Answers a request by a fetch of its own. It raises UnreadableBodyError."""

import asyncio
from collections.abc import Hashable
from functools import partial

from proxy.caching import cache_status
from proxy.caching.answer import whole_body
from proxy.caching.decision import CLIENT_RELOADS, Decision
from proxy.caching.storability import personal_fields
from proxy.clients.exchange import Exchange
from proxy.fetching.fetch import Fetch
from proxy.fetching.intake import Intake
from proxy.fetching.services import Services
from proxy.message.headers import Headers
from proxy.message.response import Response
from proxy.observe import transaction as results
from proxy.serving import from_spare, local
from proxy.serving.from_parts import reader_of
from proxy.serving.from_store import send_entry, send_old, send_range
from proxy.serving.lookup import Found
from proxy.serving.tunnel import run_tunnel
from proxy.upstream.errors import DestinationDeniedError, HostDeniedError, UpstreamError
from proxy.upstream.logins import support_fields
from proxy.upstream.reply import Reply

# An origin that ignores Expect would otherwise wait for the client, and the client for it.
CONTINUE_AFTER = 1.0
_CONTINUE = Response(100, b"Continue", Headers([]))
_REFRAMED = frozenset({b"content-length"})


async def forward(
    services: Services, exchange: Exchange, found: Found, crowd: Hashable | None
) -> None:
    request, stream, decision, stale = (
        exchange.request,
        exchange.stream,
        found.decision,
        found.stale,
    )
    exchange.host, exchange.why_missed = request.origin.authority, (decision.reason, b"aborted")
    if decision is CLIENT_RELOADS:
        exchange.result = results.CLIENT_REFRESH_MISS
    elif stale is not None and stale.response.has_validator:
        exchange.result = results.REFRESH_MODIFIED
    login = stream.logins.find(request, exchange.user) if request.is_logged_in else None
    try:
        with Fetch(services, request, stale, stream.guarded, login) as fetch:
            exchange.is_awaited_by_others = fetch.is_followed
            if found.spare is not None:
                reply = await from_spare.start(services, exchange, fetch, crowd)
            elif request.treatment is not None and request.treatment.optional:
                start = (
                    partial(_start_with_upload, exchange, fetch)
                    if request.body_length != 0
                    else partial(fetch.start, crowd)
                )
                reply = await from_spare.start_optional(services, exchange, start)
            elif request.body_length == 0:
                reply = await fetch.start(crowd, None, exchange.send_interim)
            else:
                reply = await _start_with_upload(exchange, fetch)
            exchange.hop = reply.hop
            if fetch.validated is None and not fetch.masks_error:
                if stale is not None and reply.response.status >= 500:
                    exchange.result = results.REFRESH_FAIL_ERR
                await _relay(services, exchange, decision, fetch, reply)
                return
    except HostDeniedError as error:
        local.deny_by_rule(exchange, f"{error}, where the request was redirected,")
    except DestinationDeniedError:
        local.deny_destination(exchange)
    except UpstreamError as error:
        await _make_up_for(error, services, exchange, found, fetch)
    else:
        if (entry := fetch.validated) is None:
            old = found.spare or stale
            assert old is not None
            await send_old(services, exchange, decision, old, reply.response.status)
        else:
            exchange.result = results.REFRESH_UNMODIFIED
            fields = personal_fields(reply.response.headers, entry.response).block()
            fields += _cache_status(decision, fetch.intake, origin_status=304)
            await send_entry(services, exchange, entry, fields)


async def _start_with_upload(exchange: Exchange, fetch: Fetch) -> Reply:
    timer = None
    if exchange.request.expects_continue:
        loop = asyncio.get_running_loop()
        timer = loop.call_later(CONTINUE_AFTER, exchange.send_interim, _CONTINUE)
    try:
        reply = await fetch.start(None, exchange.stream.request_body(), exchange.send_interim)
    finally:
        if timer is not None:
            timer.cancel()
    is_welcome = reply.is_uploading and reply.response.status < 300
    exchange.upload_goes_on = is_welcome and not exchange.is_withholding_body
    return reply


async def _relay(
    services: Services, exchange: Exchange, decision: Decision, fetch: Fetch, reply: Reply
) -> None:
    response, intake, status = reply.response, fetch.intake, reply.response.status
    head = response.status_line + response.headers.block(_REFRAMED)
    if status == 101:
        exchange.result = results.TUNNEL
        head += b"Connection: upgrade\r\n"
        await run_tunnel(services, exchange, 101, head, reply.take_transport())
        return
    if status == 401:
        is_read_by_parent = reply.hop.is_parent and exchange.request.origin.scheme == b"http"
        head += support_fields(response, is_read_by_parent)
    head += _cache_status(decision, intake)
    exchange.why_missed = decision.reason, intake.not_stored or b""
    exchange.media_type = response.media_type
    length = len(intake.short_body) or (None if status == 204 else response.content_length)
    if intake.shared is not None and not reply.finished:
        run = intake.run
        with reader_of(services, exchange, intake.shared, run) as reader:
            fetch.download_in_background()
            exchange.send_head(status, head, length, response.version)
            offsets = whole_body(length) if run is None else range(run.start, run.stop)
            await send_range(exchange, reader, offsets)
    else:
        exchange.send_head(status, head, length, response.version, intake.short_body)
        while not reply.finished:
            await exchange.send_body(await reply.read())
    exchange.end_body()
    if reply.is_uploading and not exchange.is_withholding_body:
        if not exchange.keep_alive:
            await exchange.end_output()
        await reply.finish_upload()


async def _make_up_for(
    error: UpstreamError, services: Services, exchange: Exchange, found: Found, fetch: Fetch
) -> None:
    decision, stale, old = found.decision, found.stale, fetch.intake.old
    exchange.why_missed = decision.reason, error.cause.encode()
    if exchange.status:
        exchange.cut_short(error.timed_out)
    elif old is not None and fetch.stands_in(exchange.request, old):
        await send_old(services, exchange, decision, old, error)
    elif stale is None and found.spare is not None:
        await send_old(services, exchange, decision, found.spare, error)
    else:
        if stale is not None:
            exchange.result = results.REFRESH_FAIL_ERR
        must_revalidate = stale is not None and stale.response.must_revalidate
        local.report_failure(exchange, decision, error, must_revalidate)


def _cache_status(decision: Decision, intake: Intake, origin_status: int | None = None) -> bytes:
    reason = intake.not_stored or b""
    return cache_status.forwarded(
        decision,
        origin_status=origin_status,
        stored=intake.shared is not None,
        # `fwd=method` has said it already.
        detail=b"" if reason == decision.reason else reason,
    )
