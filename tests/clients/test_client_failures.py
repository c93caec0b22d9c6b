import asyncio

import pytest

from tests.support.messages import FRESH, chunk, request_bytes, response_bytes, response_head
from tests.support.pressure import PLENTY
from tests.support.proxy import started_proxy

GET = "GET {url} HTTP/1.1\r\nHost: h\r\n"
POST = "POST {url} HTTP/1.1\r\nHost: h\r\n"


@pytest.mark.parametrize(
    ("template", "status"),
    [
        ("nonsense\r\n\r\n", 400),
        ("\x16\x03\x01\x02\x00", 400),
        ("GET /a HTTP/1.1\r\nHost: h\r\n\r\n", 400),
        ("GET {url}\r\n\r\n", 400),
        ("GET {url} HTTP/2.0\r\n\r\n", 400),
        ("GET {url}\x1b[2J HTTP/1.1\r\nHost: h\r\n\r\n", 400),
        ("GET ftp://site.test/ HTTP/1.1\r\nHost: h\r\n\r\n", 400),
        ("GET http://site.test:99999/ HTTP/1.1\r\nHost: h\r\n\r\n", 400),
        ("GET http://site..test/ HTTP/1.1\r\nHost: h\r\n\r\n", 400),
        ("GET http://[1.2]/ HTTP/1.1\r\nHost: h\r\n\r\n", 400),
        ("CONNECT site.test HTTP/1.1\r\n\r\n", 400),
        (GET + "Host: again\r\n\r\n", 400),
        (GET + "Name : value\r\n\r\n", 400),
        (POST + "Content-Length:\r\n 1\r\n\r\na", 400),
        (POST + "Transfer-Encoding:\r\n chunked\r\n\r\n0\r\n\r\n", 400),
        (GET + "A: b\0c\r\n\r\n", 400),
        (POST + "Content-Length: 1\r\nContent-Length: 2\r\n\r\nab", 400),
        (POST + "Content-Length: +1\r\n\r\na", 400),
        (POST + "Content-Length: 5\r\nTransfer-Encoding: chunked\r\n\r\n0\r\n\r\n", 400),
        (POST + "Transfer-Encoding: chunked\r\nContent-Length: 5\r\n\r\n0\r\n\r\n", 400),
        (POST + "Transfer-Encoding: gzip, chunked\r\n\r\n0\r\n\r\n", 400),
        ("POST {url} HTTP/1.0\r\nTransfer-Encoding: chunked\r\n\r\n0\r\n\r\n", 400),
        (GET + "Big: " + "x" * 1_000_000 + "\r\n\r\n", 431),
        (GET + "A: b\r\n" * 1001 + "\r\n", 431),
        ("GET {url}" + "x" * 140_000 + " HTTP/1.1\r\n\r\n", 414),
    ],
    ids=lambda value: repr(value)[:110],
)
async def test_malformed_request_gets_4xx_and_a_closed_connection(proxy, origin, template, status):
    client = await proxy.connect()
    client.send(template.format(url=origin.url).encode("latin-1"))
    got = await client.response()
    assert (got.status, got["Connection"], got.body[:12]) == (status, "close", b"gammaproxy: ")
    assert await client.is_closed()
    assert origin.visits == []
    assert (await proxy.log_line()).split()[3:7:3] == [
        f"NONE_NONE/{status}",
        "error:invalid-request",
    ]


async def test_requests_before_a_malformed_one_are_answered(proxy, origin):
    origin.serving = response_bytes()
    client = await proxy.connect()
    client.send(request_bytes(origin.url) + b"nonsense\r\n\r\n" + request_bytes(origin.url))
    assert [(await client.response()).status for _ in range(2)] == [200, 400]
    assert await client.is_closed()


@pytest.mark.parametrize(("fault", "status"), [("bad chunk", 400), ("end", 400), ("silence", 408)])
async def test_broken_upload_never_looks_whole_to_the_origin(start_proxy, origin, fault, status):
    proxy = await start_proxy(client_timeout="300ms" if fault == "silence" else "60s")
    client = await proxy.connect()
    client.send(request_bytes(origin.url, "Transfer-Encoding: chunked", method="PUT") + chunk(b"a"))
    visit = await origin.next_visit()
    assert await visit.reader.readexactly(6) == chunk(b"a")
    if fault == "bad chunk":
        client.send(b"zz\r\n")
    elif fault == "end":
        client.writer.write_eof()
    assert (await client.response()).status == status
    assert await visit.until_closed() == b""


async def test_body_of_an_upgrade_request_stays_a_body(proxy, origin):
    origin.serving = response_bytes()
    inner = request_bytes(origin.base + "/smuggled")
    client = await proxy.connect()
    await client.fetch(origin.url, "Connection: Upgrade", "Upgrade: h2c", method="POST", body=inner)
    await client.fetch(origin.base + "/next")
    assert [(visit.path, visit.received) for visit in origin.visits] == [
        ("/a", inner),
        ("/next", b""),
    ]
    assert "upgrade" not in origin.visits[0].headers


async def test_client_that_leaves_frees_the_origin_and_the_fill(start_proxy, origin):
    proxy = await start_proxy(abandon_timeout="10ms")
    client = await proxy.connect()
    client.send(request_bytes(origin.url))
    visit = await origin.next_visit()
    visit.send(response_head(FRESH, "Content-Length: 100") + b"part")
    await client.head()
    client.leave()
    await visit.until_closed()
    assert await proxy.logged() == ["TCP_MISS_ABORTED/200"]
    metrics = await proxy.metrics()
    assert metrics["gammaproxy_store_bytes memory"] == metrics["gammaproxy_client_connections"] == 0
    assert metrics["gammaproxy_upstream_connections busy"] == 0


async def test_client_that_stops_reading_is_dropped(start_proxy, origin):
    proxy = await start_proxy(client_timeout="100ms")
    origin.serving = response_bytes(body=bytes(PLENTY // 4))
    (await proxy.connect()).send(request_bytes(origin.url))
    assert await proxy.logged() == ["TCP_MISS_TIMEDOUT/200"]


async def test_idle_client_is_closed_and_a_stalled_header_gets_408(start_proxy):
    proxy = await start_proxy(client_timeout="200ms")
    idle, stalled = await proxy.connect(), await proxy.connect()
    stalled.send(b"GET http://site.test/ HT")
    assert await idle.is_closed()
    assert (await stalled.response()).status == 408


async def test_connections_past_the_limit_get_503(start_proxy, origin):
    proxy = await start_proxy(max_connections=1)
    origin.serving = response_bytes()
    first = await proxy.connect()
    await first.fetch(origin.url)
    assert (await (await proxy.connect()).response()).status == 503
    assert (await first.fetch(origin.url)).status == 200


async def test_stopping_lets_a_request_finish_and_closes_idle_connections(clock, origin):
    stop, started = asyncio.Event(), asyncio.Queue()

    async def run():
        async with started_proxy(clock, shutdown_timeout=30) as proxy:
            started.put_nowait(proxy)
            await stop.wait()
            # The test closes its own clients, after the proxy has gone.
            proxy.clients.clear()

    running = asyncio.create_task(run())
    proxy = await started.get()
    idle, busy = await proxy.connect(), await proxy.connect()
    busy.send(request_bytes(origin.url))
    visit = await origin.next_visit()
    stop.set()
    assert await idle.is_closed()
    visit.finish(response_bytes())
    got = await busy.response()
    assert (got.body, got["Connection"]) == (b"body", "close")
    for client in (idle, busy):
        client.writer.close()
    await running
