"""Bodies move as they arrive, and no faster than their reader."""

import asyncio
import random

import pytest

from tests.support.messages import FRESH, chunk, request_bytes, response_bytes, response_head
from tests.support.pressure import PLENTY, bytes_accepted

LARGE = random.Random(1).randbytes(5 * 1024 * 1024 + 17)


async def test_both_bodies_flow_before_either_ends(proxy, origin):
    client = await proxy.connect()
    client.send(request_bytes(origin.url, "Transfer-Encoding: chunked", method="POST"))
    client.send(chunk(b"up"))
    visit = await origin.next_visit()
    assert await visit.reader.readexactly(7) == chunk(b"up")
    visit.send(response_head("Transfer-Encoding: chunked") + chunk(b"down"))
    await client.head()
    assert await client.some_body() == b"down"
    client.send(chunk(b"more") + chunk(b""))
    assert await visit.body() == b"more"
    visit.finish(chunk(b"end") + chunk(b""))
    assert await client.rest_of_body() == b"end"


async def test_client_that_does_not_read_holds_back_the_origin(proxy, origin):
    client = await proxy.connect()
    client.send(request_bytes(origin.url, "Connection: close"))
    visit = await origin.next_visit()
    visit.send(response_head("Transfer-Encoding: chunked") + b"%x\r\n" % PLENTY)
    sent = await bytes_accepted(visit.writer)
    assert sent < PLENTY
    await client.head()
    received = 0
    while received < sent:
        received += len(await client.some_body())
    assert received == sent


async def test_origin_that_does_not_read_holds_back_the_client(proxy, origin):
    client = await proxy.connect()
    client.send(request_bytes(origin.url, f"Content-Length: {PLENTY}", method="PUT"))
    visit = await origin.next_visit()
    sent = await bytes_accepted(client.writer)
    assert sent < PLENTY
    assert await visit.reader.readexactly(sent) == bytes(sent)


async def test_pipelining_client_that_does_not_read_is_held_back(proxy, origin):
    origin.serving = response_bytes(FRESH, body=bytes(100_000))
    client = await proxy.connect()
    assert await bytes_accepted(client.writer, request_bytes(origin.url) * 1000) < PLENTY


@pytest.mark.parametrize("chunked", [False, True])
async def test_large_upload_arrives_whole(proxy, origin, chunked):
    origin.serving = response_bytes()
    client = await proxy.connect()
    if chunked:
        client.send(request_bytes(origin.url, "Transfer-Encoding: chunked", method="PUT"))
        client.send(chunk(LARGE[:70_000]) + chunk(LARGE[70_000:]) + chunk(b""))
    else:
        client.send(request_bytes(origin.url, method="PUT", body=LARGE))
    assert (await client.response()).status == 200
    assert origin.visits[0].received == LARGE


@pytest.mark.parametrize("secure", [False, True])
@pytest.mark.parametrize("framing", ["length", "chunked", "close"])
async def test_large_download_from_an_origin_that_closes_at_once(
    start_proxy, origin, tls_origin, ca_file, framing, secure
):
    proxy, source = await start_proxy(upstream_ca=ca_file), tls_origin if secure else origin
    pieces = [LARGE[start : start + 3000] for start in range(0, len(LARGE), 3000)]
    wire = {
        "length": response_bytes(FRESH, body=LARGE),
        "chunked": response_head(FRESH, "Transfer-Encoding: chunked")
        + b"".join(map(chunk, [*pieces, b""])),
        "close": response_head(FRESH) + LARGE,
    }
    fetching = asyncio.create_task(proxy.fetch(source.url))
    (await source.next_visit()).close(wire[framing])
    miss = await fetching
    assert miss.body == LARGE
    if secure and framing == "close":
        assert miss.cache_status == "fwd=uri-miss; detail=unframed"
    else:
        assert (await proxy.fetch(source.url)).body == LARGE
        part = await proxy.fetch(source.url, "Range: bytes=1000000-3200000")
        assert part.body == LARGE[1000000:3200001]


@pytest.mark.parametrize("version", ["1.1", "1.0"])
@pytest.mark.parametrize("control", [FRESH, "Cache-Control: no-store"])
@pytest.mark.parametrize("body", [b"", b"body"])
async def test_chunked_body_that_comes_with_its_head(proxy, origin, version, control, body):
    head = response_head(control, "Transfer-Encoding: chunked")
    origin.serving = head + (body and chunk(body)) + chunk(b"")
    for _ in range(2):
        assert (await proxy.fetch(origin.url, version=version)).body == body
    assert len(origin.visits) == (1 if control == FRESH else 2)


async def test_slow_progress_outlasts_every_timeout(start_proxy, origin):
    proxy = await start_proxy(origin_timeout="500ms", client_timeout="500ms")
    client = await proxy.connect()
    client.send(request_bytes(origin.url, "Content-Length: 14", method="PUT"))
    visit = await origin.next_visit()

    async def drip(send):
        for _ in range(14):
            await asyncio.sleep(0.05)
            send(b"x")

    await drip(client.send)
    visit.send(response_head("Content-Length: 14"))
    await drip(visit.send)
    assert (await client.response()).body == await visit.body() == b"x" * 14
