"""Answers a client whose request needs the origin, by a fetch of its own or by another's."""

import asyncio
from collections.abc import Hashable

from proxy.caching import cache_status
from proxy.caching.answer import whole_body
from proxy.caching.collapsing import is_within_reach, may_share
from proxy.caching.decision import CLIENT_RELOADS, Decision
from proxy.caching.storability import personal_fields
from proxy.clients.exchange import Exchange
from proxy.fetching.downloads import Downloads
from proxy.fetching.fetch import Fetch
from proxy.fetching.flights import Flight, Flights
from proxy.fetching.services import Services
from proxy.message.headers import Headers
from proxy.message.response import Response
from proxy.observe import transaction as results
from proxy.serving import local
from proxy.serving.from_store import send_range, send_stored
from proxy.serving.tunnel import run_tunnel
from proxy.store.entry import Entry
from proxy.upstream.errors import DestinationDeniedError, HostDeniedError, UpstreamError
from proxy.upstream.reply import Reply

# An origin that ignores Expect would otherwise wait for the client, and the client for it.
CONTINUE_AFTER = 1.0
_CONTINUE = Response(100, b"Continue", Headers([]))


class Forwarder:
    """`entry` is always the stored response to revalidate. Raises UnreadableBodyError."""

    def __init__(self, services: Services, flights: Flights, downloads: Downloads) -> None:
        self._services = services
        self._flights = flights
        self._downloads = downloads

    async def lead(
        self, exchange: Exchange, decision: Decision, entry: Entry | None, crowd: Hashable | None
    ) -> None:
        request = exchange.request
        exchange.host, exchange.why_missed = request.origin.authority, (decision.reason, b"aborted")
        if decision is CLIENT_RELOADS:
            exchange.result = results.CLIENT_REFRESH_MISS
        elif entry is not None and entry.response.has_validator:
            exchange.result = results.REFRESH_MODIFIED
        try:
            with Fetch(self._services, request, entry, exchange.stream.guarded) as fetch:
                with self._flights.lead(crowd, fetch) as exchange.flight:
                    reply = await _ask(exchange, fetch)
                if fetch.validated is None and not fetch.masks_error:
                    if entry is not None and reply.response.status >= 500:
                        exchange.result = results.REFRESH_FAIL_ERR
                    await self._relay(exchange, decision, fetch, reply)
                    return
        except HostDeniedError as error:
            local.deny_by_rule(exchange, f"{error}, where the request was redirected,")
        except DestinationDeniedError:
            local.deny_destination(exchange)
        except UpstreamError as error:
            exchange.why_missed = decision.reason, error.cause.encode()
            if exchange.status:
                exchange.cut_short(error.timed_out)
            elif entry is not None and fetch.stand_in(request, fetch.entry):
                await self._send_old(exchange, decision, entry, error)
            else:
                if entry is not None:
                    exchange.result = results.REFRESH_FAIL_ERR
                must_revalidate = entry is not None and entry.response.must_revalidate
                local.report_failure(exchange, decision, error, must_revalidate)
        else:
            if fetch.validated is None:
                assert entry is not None
                await self._send_old(exchange, decision, entry, reply.response.status)
            else:
                exchange.result = results.REFRESH_UNMODIFIED
                fields = personal_fields(reply.response.headers, fetch.validated.response).block()
                fields += _cache_status(decision, fetch, origin_status=304)
                await self._send(exchange, fetch.validated, fields)

    async def share(
        self,
        exchange: Exchange,
        decision: Decision,
        entry: Entry | None,
        flight: Flight,
        sent_later: bool,
    ) -> bool:
        """Answer by the outcome of a flight that has landed. False if that will not do."""
        request, fetch, now = exchange.request, flight.fetch, self._services.clock()
        if (shared := fetch.shared) is not None:
            response, body = shared.response, shared.body
            if not (
                may_share(request, fetch.request, response, sent_later, now)
                and is_within_reach(request, response, body.length, body.received, now)
            ):
                return False
            await self.join(exchange, decision, shared, 304 if fetch.validated else None)
            return True
        failure = flight.error or fetch.status
        if entry and isinstance(failure, UpstreamError | int) and fetch.stand_in(request, entry):
            await self._send_old(exchange, decision, entry, failure, collapsed=True)
            return True
        return False

    async def join(
        self,
        exchange: Exchange,
        decision: Decision,
        fetched: Entry,
        origin_status: int | None = None,
    ) -> None:
        """Send what another client's request has fetched, or is fetching."""
        exchange.result = results.CF_HIT
        self._services.store.touch(fetched)
        fields = cache_status.forwarded(
            decision, origin_status=origin_status, stored=True, collapsed=True
        )
        await self._send(exchange, fetched, fields)

    async def _relay(
        self, exchange: Exchange, decision: Decision, fetch: Fetch, reply: Reply
    ) -> None:
        response = reply.response
        head = response.status_line + response.headers.block(without={b"content-length"})
        if reply.switched is not None:
            exchange.result = results.TUNNEL
            head += b"Connection: upgrade\r\n"
            await run_tunnel(self._services, exchange, 101, head, reply.switched)
            return
        head += _cache_status(decision, fetch)
        exchange.why_missed = decision.reason, fetch.not_stored.value if fetch.not_stored else b""
        exchange.media_type = response.media_type
        declared = None if response.status == 204 else response.content_length
        length = len(fetch.short_body) or declared
        if fetch.shared is not None and not reply.finished:
            with fetch.shared.body.reader() as reader:
                self._downloads.take_over(fetch)
                exchange.send_head(response.status, head, length, response.version)
                await send_range(exchange, reader, whole_body(length))
        else:
            exchange.send_head(response.status, head, length, response.version, fetch.short_body)
            while not reply.finished:
                data = await reply.read()
                if reply.finished:
                    reply.close()
                await exchange.send_body(data)
        exchange.end_body()

    async def _send_old(
        self,
        exchange: Exchange,
        decision: Decision,
        entry: Entry,
        failure: UpstreamError | int,
        collapsed: bool = False,
    ) -> None:
        """`failure` is the origin's status, if it answered at all."""
        exchange.result = results.REFRESH_FAIL_OLD
        self._services.store.touch(entry)
        fields = cache_status.forwarded(
            decision,
            origin_status=failure if isinstance(failure, int) else None,
            collapsed=collapsed,
            detail=b"stale-if-error" if isinstance(failure, int) else failure.cause.encode(),
        )
        await self._send(exchange, entry, fields)

    async def _send(self, exchange: Exchange, entry: Entry, fields: bytes) -> None:
        services = self._services
        if work := send_stored(exchange, services.store, entry, services.clock(), fields):
            await work


async def _ask(exchange: Exchange, fetch: Fetch) -> Reply:
    request = exchange.request
    body = exchange.stream.request_body() if request.body_length != 0 else None
    timer = None
    if request.expects_continue:
        loop = asyncio.get_running_loop()
        timer = loop.call_later(CONTINUE_AFTER, exchange.send_interim, _CONTINUE)
    try:
        reply = await fetch.start(body, exchange.send_interim)
    finally:
        if timer is not None:
            timer.cancel()
    exchange.hop = reply.hop
    return reply


def _cache_status(decision: Decision, fetch: Fetch, origin_status: int | None = None) -> bytes:
    reason = fetch.not_stored.value if fetch.not_stored else b""
    return cache_status.forwarded(
        decision,
        origin_status=origin_status,
        stored=fetch.shared is not None,
        # `fwd=method` has said it already.
        detail=b"" if reason == decision.reason else reason,
    )
