"""A request frees its buffers as it ends, however it ends.

The garbage collector counts objects and not bytes, so what is left to it piles up.
"""

import asyncio
import gc

import h11
import pytest

from proxy.clients.exchange import Exchange
from proxy.fetching.fetch import Fetch
from proxy.net.transport import Transport
from proxy.upstream.connection import OriginConnection
from tests.support.messages import FRESH, TAG, noise, request_bytes, response_bytes, response_head

LARGE = 8 << 20


@pytest.fixture
async def proxy(start_proxy):
    return await start_proxy(preset="packages", memory=0)


@pytest.fixture
def left_to_the_collector(proxy):
    async def find():
        await proxy.until("upstream_connections busy", 0)
        await proxy.until_written()
        gc.collect()
        kinds = Exchange, Fetch, OriginConnection, Transport
        return sorted({type(each).__name__ for each in gc.garbage if type(each) in kinds})

    gc.freeze()  # What earlier tests left does not count.
    gc.set_debug(gc.DEBUG_SAVEALL)
    yield find
    gc.set_debug(0)
    gc.garbage.clear()
    gc.unfreeze()


async def answered(proxy, origin, wire):
    client = await proxy.ask(origin.url, "Connection: close")
    visit = await origin.next_visit()
    visit.send(wire)
    await client.head()
    return client, visit


@pytest.mark.parametrize("fields", [(), (FRESH,), (FRESH, TAG)], ids=["relayed", "stored", "parts"])
async def test_origin_that_dies_within_a_body(proxy, origin, left_to_the_collector, fields):
    head = response_head(*fields, f"Content-Length: {LARGE}")
    client, visit = await answered(proxy, origin, head + noise(1000))
    await client.body_bytes(1000)
    visit.close()
    with pytest.raises((h11.RemoteProtocolError, ConnectionError)):
        await client.rest_of_body()
    await proxy.logged()
    assert await left_to_the_collector() == []


@pytest.mark.parametrize("is_stored", [False, True])
async def test_origin_that_closes_without_an_answer(
    proxy, origin, left_to_the_collector, is_stored
):
    url = f"{origin.base}/simple/a/"
    if is_stored:
        origin.serving = response_bytes(TAG, "Connection: close")
        await proxy.fetch(url)
    origin.serving = lambda visit: visit.close()
    got = await asyncio.gather(*(proxy.fetch(url, "Connection: close") for _ in range(3)))
    assert [each.status for each in got] == [200 if is_stored else 502] * 3
    assert await left_to_the_collector() == []


async def test_origin_with_an_untrusted_certificate(proxy, tls_origin, left_to_the_collector):
    assert (await proxy.fetch(tls_origin.url, "Connection: close")).status == 502
    assert await left_to_the_collector() == []


@pytest.mark.parametrize("is_stored", [False, True])
async def test_client_that_leaves_within_a_body(proxy, origin, left_to_the_collector, is_stored):
    origin.serving = response_bytes(*[FRESH] * is_stored, body=noise(LARGE))
    await proxy.fetch(origin.url)
    client = await proxy.connect(window=4096)
    client.send(request_bytes(origin.url))
    await client.head()
    client.leave()
    await proxy.logged(2)
    assert await left_to_the_collector() == []


async def test_upload_that_is_given_up(proxy, origin, left_to_the_collector):
    client = await proxy.ask(origin.url, f"Content-Length: {LARGE}", method="PUT")
    await origin.next_visit()
    client.leave()
    await proxy.logged()
    assert await left_to_the_collector() == []


async def test_tunnel(proxy, origin, left_to_the_collector):
    client = await proxy.ask(origin.authority, method="CONNECT")
    assert (await client.raw_head()).startswith(b"HTTP/1.1 200")
    client.leave()
    await proxy.logged()
    assert await left_to_the_collector() == []
