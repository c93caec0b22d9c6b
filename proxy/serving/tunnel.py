"""Tunnels, for CONNECT, after a 101, and for TLS on a transparent port."""

from proxy.caching.decision import OFFLINE_MISS, OTHER_METHOD
from proxy.clients.exchange import Exchange
from proxy.clients.stream import ClientGoneError
from proxy.fetching.services import Services
from proxy.net.pipe import Pipe
from proxy.net.transport import Transport
from proxy.observe.transaction import ABORTED, TIMEDOUT, TUNNEL
from proxy.serving import local
from proxy.upstream.errors import DestinationDeniedError, UpstreamError

ESTABLISHED = b"HTTP/1.1 200 Connection established\r\n"


async def connect(services: Services, exchange: Exchange) -> None:
    if services.offline.on:
        local.report_not_stored(exchange, OFFLINE_MISS)
        return
    try:
        origin = await _dial(services, exchange)
    except DestinationDeniedError:
        local.deny_destination(exchange)
    except UpstreamError as error:
        local.report_failure(exchange, OTHER_METHOD, error)
    else:
        await run_tunnel(services, exchange, 200, ESTABLISHED, origin)


async def connect_answered(services: Services, exchange: Exchange) -> None:
    """For a CONNECT that has had its 200, so that only a reset can tell of a failure."""
    exchange.result = TUNNEL
    if services.offline.on:
        raise ClientGoneError
    try:
        origin = await _dial(services, exchange)
    except (DestinationDeniedError, UpstreamError) as error:
        raise ClientGoneError from error
    await _join(services, exchange, origin)


async def run_tunnel(
    services: Services, exchange: Exchange, status: int, head: bytes, origin: Transport
) -> None:
    """Send `head` to the client, then join it to the origin until both have ended."""
    try:
        exchange.send_switch(status, head)
    except ClientGoneError:
        origin.abort()
        raise
    await _join(services, exchange, origin)


async def _dial(services: Services, exchange: Exchange) -> Transport:
    exchange.result = TUNNEL
    upstream, target = services.upstream, exchange.request.origin
    try:
        if random := _random_of_hello(exchange):
            upstream.loops.check_hello(target.host, random)
        origin, exchange.hop = await upstream.open_tunnel(target, exchange.stream.guarded)
    except UpstreamError as error:
        services.recorder.upstream_errors[error.cause] += 1
        raise
    return origin


async def _join(services: Services, exchange: Exchange, origin: Transport) -> None:
    client = exchange.stream.detach()
    pipe = Pipe(client, origin)
    services.recorder.open_tunnels += 1
    try:
        with services.upstream.loops.passing_on(_random_of_hello(exchange), pipe):
            await pipe.run(services.settings.tunnel_timeout)
        if client.dropped and not client.input_ended:
            exchange.suffix = ABORTED
    except TimeoutError:
        exchange.suffix = TIMEDOUT
    finally:
        services.recorder.open_tunnels -= 1
        exchange.sent += pipe.sent_to_near


def _random_of_hello(exchange: Exchange) -> bytes | None:
    reader = exchange.stream.transparent
    return None if reader is None or reader.hello is None else reader.hello.random
