import asyncio
import socket

import h11
import pytest

from tests.support.messages import FRESH, chunk, request_bytes, response_bytes, response_head
from tests.support.pressure import PLENTY


@pytest.fixture
def closed_port():
    """Bound, so that nothing else can take it, but not listening."""
    with socket.socket() as sock:
        sock.bind(("127.0.0.1", 0))
        yield sock.getsockname()[1]


@pytest.mark.parametrize("method", ["GET", "CONNECT"])
@pytest.mark.parametrize(
    ("host", "status", "cause", "words"),
    [
        ("unknown.test", 502, "dns", b"could not be found in DNS"),
        ("127.0.0.1", 502, "refused", b"refused the connection"),
        ("site.test", 502, "refused", b"refused the connection"),
        ("silent.test", 504, "connect-timeout", b"timed out"),
    ],
)
async def test_failure_to_connect_names_its_cause(
    start_proxy, closed_port, method, host, status, cause, words
):
    proxy = await start_proxy(connect_timeout="100ms" if status == 504 else "30s")
    authority = f"{host}:{closed_port}"
    got = await proxy.fetch(f"http://{authority}/" if method == "GET" else authority, method=method)
    assert (got.status, got.cache_status.split("detail=")[1]) == (status, cause)
    assert authority.encode() + b" " + words in got.body
    assert (await proxy.metrics())[f"gammaproxy_upstream_errors_total {cause}"] == 1


async def test_next_address_is_tried_when_one_refuses(proxy, origin):
    with socket.socket() as not_listening:
        not_listening.bind(("127.0.0.2", origin.port))
        proxy.resolver.addresses["site.test"] = ["127.0.0.2", "127.0.0.1"]
        origin.serving = response_bytes()
        assert (await proxy.fetch(f"http://site.test:{origin.port}/")).status == 200


async def test_next_address_is_tried_when_tls_fails(start_proxy, tls_origin, ca_file):
    proxy, tls_origin.serving = await start_proxy(upstream_ca=ca_file), response_bytes()
    proxy.resolver.addresses["site.test"] = ["127.0.0.2", "127.0.0.1"]
    async with await asyncio.start_server(
        lambda _, writer: writer.close(), "127.0.0.2", tls_origin.port
    ):
        assert (await proxy.fetch(f"https://site.test:{tls_origin.port}/")).status == 200


@pytest.mark.parametrize("before_silence", [b"", response_head(status=103), b"HTTP/1.1 200"])
async def test_silent_origin_gives_504(start_proxy, origin, before_silence):
    proxy = await start_proxy(origin_timeout="100ms")
    origin.serving = before_silence
    got = await proxy.fetch(origin.url, method="POST", body=b"x")
    assert (got.status, b"timed out after 0.1 seconds" in got.body) == (504, True)
    assert await proxy.logged() == ["TCP_MISS_TIMEDOUT/504"]


async def test_head_that_trickles_in_is_no_progress(start_proxy, origin):
    proxy = await start_proxy(origin_timeout="300ms")
    fetching = asyncio.create_task(proxy.fetch(origin.url))
    visit = await origin.next_visit()
    visit.send(b"HTTP/1.1 200 OK\r\nX-Slow: ")
    for _ in range(200):
        if (await asyncio.wait([fetching], timeout=0.02))[0]:
            break
        if not visit.writer.is_closing():
            visit.send(b"x")
    assert fetching.done() and fetching.result().status == 504


async def test_origin_that_stops_taking_an_upload_gives_504(start_proxy, origin):
    proxy = await start_proxy(origin_timeout="100ms")
    client = await proxy.connect()
    client.send(request_bytes(origin.url, f"Content-Length: {PLENTY}", method="PUT"))
    client.send(bytes(PLENTY // 4))
    assert (await client.response()).status == 504


async def test_untrusted_or_misnamed_certificate_gives_502(start_proxy, tls_origin, ca_file):
    untrusted = await (await start_proxy()).fetch(tls_origin.url)
    trusting = await start_proxy(upstream_ca=ca_file)
    trusting.resolver.addresses["other.test"] = ["127.0.0.1"]
    misnamed = await trusting.fetch(f"https://other.test:{tls_origin.port}/")
    assert (untrusted.status, b"certificate" in untrusted.body) == (502, True)
    assert (misnamed.status, b"mismatch" in misnamed.body) == (502, True)
    assert tls_origin.visits == []


@pytest.mark.parametrize(
    "wire",
    [
        b"HTTP/1.1 abc\r\n\r\n",
        b"HTTP/1.1 099 Low\r\n\r\n",
        response_bytes(FRESH, "Content-Length: 2"),
        response_head(FRESH, "Content-Length: -1"),
        response_head(FRESH, "Transfer-Encoding: gzip, chunked") + chunk(b""),
        response_head(FRESH, "Transfer-Encoding: gzip"),
        response_bytes(FRESH, "X-Big: " + "x" * 140_000),
        response_head("Connection: upgrade", "Upgrade: websocket", status=101),
        response_head(status=103) * 200,
    ],
    ids=lambda wire: repr(wire[:90]),
)
async def test_malformed_response_gives_502(proxy, origin, wire):
    origin.serving = wire
    got = await proxy.fetch(origin.url)
    assert (got.status, got.cache_status) == (502, "fwd=uri-miss; detail=bad-response")


LENGTH = response_head(FRESH, "Content-Length: 100") + b"part"
CHUNKED = response_head(FRESH, "Transfer-Encoding: chunked") + chunk(b"part")
UNFRAMED = response_head(FRESH) + b"part"
ENDINGS = {
    "close": lambda visit: visit.close(),
    "reset": lambda visit: visit.reset(),
    "bad chunk": lambda visit: visit.send(b"zz\r\n"),
    "silence": lambda visit: None,
}


@pytest.mark.parametrize("version", ["1.1", "1.0"])
@pytest.mark.parametrize(
    ("start", "ending"),
    [
        *((start, end) for start in (LENGTH, CHUNKED) for end in ("close", "reset", "silence")),
        (CHUNKED, "bad chunk"),
        (UNFRAMED, "reset"),
        (UNFRAMED, "silence"),
    ],
)
async def test_cut_body_arrives_cut_and_is_not_stored(start_proxy, origin, start, ending, version):
    proxy = await start_proxy(origin_timeout="200ms" if ending == "silence" else "60s")
    client = await proxy.connect()
    client.send(request_bytes(origin.url, version=version))
    visit = await origin.next_visit()
    visit.send(start)
    await client.head()
    assert await client.some_body() == b"part"
    ENDINGS[ending](visit)
    with pytest.raises((h11.RemoteProtocolError, ConnectionResetError)):
        await client.rest_of_body()
    assert await proxy.logged() == [
        f"TCP_MISS_{'TIMEDOUT' if ending == 'silence' else 'ABORTED'}/200"
    ]
    assert (await proxy.fetch(origin.url, "Cache-Control: only-if-cached")).status == 504
    assert (await proxy.metrics())["gammaproxy_store_bytes memory"] == 0


async def test_reset_right_behind_the_data_is_not_taken_for_the_end(proxy, origin):
    client = await proxy.connect()
    client.send(request_bytes(origin.url))
    (await origin.next_visit()).reset(UNFRAMED)
    with pytest.raises(h11.RemoteProtocolError):
        await client.response()
    assert (await proxy.fetch(origin.url, "Cache-Control: only-if-cached")).status == 504


@pytest.mark.parametrize("surplus", [b"junk", response_bytes(FRESH, body=b"poison")])
@pytest.mark.parametrize("later", [False, True])
async def test_surplus_bytes_never_become_a_response(proxy, origin, surplus, later):
    fetching = asyncio.create_task(proxy.fetch(origin.url))
    visit = await origin.next_visit()
    visit.send(response_bytes() + (b"" if later else surplus))
    assert (await fetching).body == b"body"
    if later:
        visit.send(surplus)
    await visit.until_closed()
    origin.serving = response_bytes(body=b"second")
    assert (await proxy.fetch(origin.base + "/b")).body == b"second"


@pytest.mark.parametrize(
    ("method", "body", "status"), [("GET", None, 200), ("POST", None, 502), ("PUT", b"x", 502)]
)
async def test_only_a_bodiless_idempotent_request_is_repeated(proxy, origin, method, body, status):
    origin.serving = response_bytes()
    await proxy.fetch(origin.url)
    origin.serving = None
    fetching = asyncio.create_task(proxy.fetch(origin.url, method=method, body=body))
    visit = await origin.next_visit()
    origin.serving = response_bytes()
    visit.close()
    assert (await fetching).status == status
    assert len(origin.visits) == (3 if status == 200 else 2)


async def test_client_connection_survives_an_origin_failure(proxy, origin):
    origin.serving = response_bytes()
    client = await proxy.connect()
    assert (await client.fetch("http://unknown.test/", method="HEAD")).status == 502
    assert (await client.fetch(origin.url)).body == b"body"
