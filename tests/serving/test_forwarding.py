"""What reaches the origin, and what comes back."""

import gzip

import pytest

from tests.support.messages import FRESH, chunk, request_bytes, response_bytes, response_head


@pytest.mark.parametrize(
    "path",
    ["/a%2fb%2F/../c//d;p?x=%zz&y=a+b%20c", "/?", "//double", '/{a}|"b"^[c]', "/caf\xc3\xa9?\xff"],
)
async def test_url_passes_untouched(proxy, origin, path):
    origin.serving = response_bytes()
    assert (await proxy.fetch(origin.base + path)).status == 200
    assert origin.visits[0].line == f"GET {path} HTTP/1.1"


@pytest.mark.parametrize(
    ("method", "suffix", "path"), [("GET", "", "/"), ("GET", "?q", "/?q"), ("OPTIONS", "", "*")]
)
async def test_empty_path(proxy, origin, method, suffix, path):
    origin.serving = response_bytes()
    await proxy.fetch(origin.base + suffix, method=method)
    assert origin.visits[0].path == path


@pytest.mark.parametrize("method", ["POST", "PUT", "DELETE", "PATCH", "PROPFIND", "GET", "Odd-One"])
async def test_any_method_passes_with_its_body(proxy, origin, method):
    origin.serving = response_bytes()
    assert (await proxy.fetch(origin.url, method=method, body=b"sent")).body == b"body"
    assert (origin.visits[0].line, origin.visits[0].received) == (f"{method} /a HTTP/1.1", b"sent")


async def test_origin_gets_the_end_to_end_fields_and_nothing_else(start_proxy, origin):
    proxy = await start_proxy(via_name="edge")
    origin.serving = response_bytes()
    await proxy.fetch(
        origin.url,
        *("X-Twice: 1", "Connection: X-Hop", "X-Hop: 1", "x-TWICE: \xff\xe9", "TE: trailers"),
        *("Proxy-Authorization: Basic c2VjcmV0", "Keep-Alive: 5", "Proxy-Connection: keep-alive"),
        "Via: 1.0 earlier",
    )
    assert origin.visits[0].fields == [
        ("Host", origin.authority),
        ("X-Twice", "1"),
        ("x-TWICE", "\xff\xe9"),
        ("Via", "1.0 earlier"),
        ("Via", "1.1 edge"),
    ]


async def test_client_gets_fields_and_coding_untouched_on_miss_and_hit(start_proxy, origin):
    proxy = await start_proxy(via_name="edge")
    packed = gzip.compress(b"text")
    origin.serving = response_bytes(
        *(FRESH, "Link: <a>", "Content-Encoding: gzip", "link: <\xe9>"),
        *("Connection: X-Hop", "X-Hop: 1", "Keep-Alive: timeout=5", "Proxy-Authenticate: Basic"),
        body=packed,
    )
    for _ in range(2):
        got = await proxy.fetch(origin.url)
        assert got.fields[1:4] == [
            ("Link", "<a>"),
            ("Content-Encoding", "gzip"),
            ("link", "<\xe9>"),
        ]
        assert (got.body, got["Via"]) == (packed, "1.1 edge")
        assert got["X-Hop"] is got["Keep-Alive"] is got["Proxy-Authenticate"] is None
    assert len(origin.visits) == 1


async def test_redirects_and_cookies_are_left_to_the_client(proxy, origin):
    origin.serving = response_bytes(
        "Location: /b", "Set-Cookie: a=1", "Set-Cookie: b=2", status=302
    )
    got = await proxy.fetch(origin.url)
    await proxy.fetch(origin.url)
    assert (got.status, got.all("Set-Cookie")) == (302, ["a=1", "b=2"])
    assert [(visit.path, visit.headers.get("cookie")) for visit in origin.visits] == [
        ("/a", None)
    ] * 2


async def test_headers_of_64_kib_pass_both_ways(proxy, origin):
    big = "x" * 65536
    origin.serving = response_bytes(f"Content-Security-Policy: {big}")
    got = await proxy.fetch(origin.url, f"Cookie: {big}", *(f"X-{n}: v" for n in range(300)))
    assert got["Content-Security-Policy"] == origin.visits[0].headers["cookie"] == big


async def test_pipelined_requests_are_answered_in_order(proxy, origin):
    origin.serving = lambda visit: response_bytes(
        FRESH, "Keep-Alive: timeout=60", body=visit.path.encode() + visit.received
    )
    client = await proxy.connect()
    chunked = request_bytes(origin.base + "/c", "Transfer-Encoding: chunked", method="POST")
    client.send(
        request_bytes(origin.url) * 2
        + request_bytes(origin.base + "/b", method="PUT", body=b"+put")
        + (chunked + chunk(b"+post") + b"0\r\nTrailer: x\r\n\r\n")
        + request_bytes(origin.url)
    )
    client.writer.write_eof()
    bodies = [(await client.response()).body for _ in range(5)]
    assert bodies == [b"/a", b"/a", b"/b+put", b"/c+post", b"/a"]
    assert await client.is_closed()
    assert len({visit.peer for visit in origin.visits}) == 1


async def test_a_long_pipeline_of_hits_is_answered_in_full(proxy, origin):
    origin.serving = response_bytes(FRESH, body=b"x" * 4000)
    client = await proxy.connect()
    client.send(request_bytes(origin.url, "X-Padding: " + "p" * 200) * 3000)
    assert {len((await client.response()).body) for _ in range(3000)} == {4000}


async def test_connection_close_ends_the_pipeline(proxy, origin):
    origin.serving = response_bytes()
    client = await proxy.connect()
    client.send(request_bytes(origin.url, "Connection: close") + request_bytes(origin.url))
    assert (await client.response())["Connection"] == "close"
    assert await client.is_closed()
    assert len(origin.visits) == 1


@pytest.mark.parametrize("field", ["Connection", "Proxy-Connection"])
async def test_http_1_0_keeps_alive_only_on_request(proxy, origin, field):
    origin.serving = response_bytes()
    client = await proxy.connect()
    kept = await client.fetch(origin.url, f"{field}: Keep-Alive", version="1.0")
    closed = await client.fetch(origin.url, version="1.0")
    assert (kept["Connection"], closed["Connection"]) == ("keep-alive", "close")
    assert await client.is_closed()


async def test_http_1_0_client_gets_no_chunks_and_no_interim(proxy, origin):
    origin.serving = (response_head(status=103) + response_head("Transfer-Encoding: chunked")) + (
        chunk(b"body") + chunk(b"")
    )
    got = await proxy.fetch(origin.url, "Connection: keep-alive", version="1.0")
    assert (got.body, got["Transfer-Encoding"], got.interim) == (b"body", None, [])


async def test_http_1_0_origin_whose_body_ends_at_close(proxy, origin):
    client = await proxy.connect()
    client.send(request_bytes(origin.url))
    (await origin.next_visit()).close(b"HTTP/1.0 200 OK\r\nCache-Control: max-age=9\r\n\r\nbody")
    miss, hit = await client.response(), await client.fetch(origin.url)
    assert (miss.body, miss["Via"][:4]) == (b"body", "1.0 ")
    assert (hit.body, hit["Content-Length"]) == (b"body", "4")


@pytest.mark.parametrize(("method", "status"), [("HEAD", 200), ("GET", 204), ("GET", 304)])
async def test_bodiless_responses_keep_both_connections_usable(proxy, origin, method, status):
    origin.serving = response_head(*["Content-Length: 7"] * (status != 204), status=status)
    client = await proxy.connect()
    for _ in range(2):
        got = await client.fetch(origin.url, method=method)
        assert (got.status, got["Content-Length"]) == (status, None if status == 204 else "7")
    assert origin.visits[0].peer == origin.visits[1].peer


async def test_ipv6_on_both_sides(start_proxy, start_origin):
    proxy, origin = await start_proxy(listen="[::1]:0"), await start_origin(host="::1")
    origin.serving = response_bytes()
    assert (await proxy.fetch(origin.url)).body == b"body"
    assert origin.visits[0].headers["host"] == f"[::1]:{origin.port}"
    fields = (await proxy.log_line()).split()
    assert (fields[2], fields[8]) == ("::1", "HIER_DIRECT/::1")


async def test_https_url_is_fetched_verified_and_cached(start_proxy, tls_origin, ca_file):
    proxy = await start_proxy(upstream_ca=ca_file)
    tls_origin.serving = response_bytes(FRESH)
    assert (await proxy.fetch(tls_origin.url)).body == b"body"
    assert (await proxy.fetch(tls_origin.url)).cache_status == "hit; ttl=60"
    assert (await proxy.fetch(tls_origin.url.replace("https", "http"))).status == 502


async def test_interim_responses_are_passed_on_and_not_stored(proxy, origin):
    origin.serving = response_head("Link: </s.css>", status=103) + response_bytes(FRESH)
    miss, hit = await proxy.fetch(origin.url), await proxy.fetch(origin.url)
    assert [(each.status, each["Link"]) for each in miss.interim] == [(103, "</s.css>")]
    assert (hit.cache_status, hit.interim, hit["Link"]) == ("hit; ttl=60", [], None)


async def start_expecting_upload(proxy, origin):
    client = await proxy.connect()
    client.send(
        request_bytes(origin.url, "Expect: 100-continue", "Content-Length: 4", method="PUT")
    )
    return client, await origin.next_visit()


@pytest.mark.parametrize("origin_continues", [True, False])
async def test_expect_gets_one_100(proxy, origin, origin_continues):
    client, visit = await start_expecting_upload(proxy, origin)
    assert visit.headers["expect"] == "100-continue"
    if origin_continues:
        visit.send(response_head("X-From: origin", status=100))
    head = await client.raw_head()
    assert head.startswith(b"HTTP/1.1 100 ")
    assert (b"X-From" in head) == origin_continues
    client.send(b"sent")
    assert await visit.body() == b"sent"
    visit.finish(response_head(status=100) + response_bytes(status=201))
    got = await client.response()
    assert (got.status, got.interim) == (201, [])


async def test_expect_refused_by_the_origin_closes_both_connections(proxy, origin):
    client, visit = await start_expecting_upload(proxy, origin)
    visit.send(response_bytes(status=413))
    got = await client.response()
    assert (got.status, got.interim, got["Connection"]) == (413, [], "close")
    assert await client.is_closed()
    assert await visit.until_closed() == b""


async def test_own_via_is_a_loop_and_another_proxys_is_not(start_proxy, origin):
    first, second = await start_proxy(), await start_proxy()
    origin.serving = response_bytes()
    await first.fetch(origin.url)
    via = f"Via: 1.1 other, {origin.visits[0].headers['via']} (comment)"
    looped = await first.fetch(origin.url, via)
    assert (looped.status, b"loop" in looped.body, len(origin.visits)) == (508, True, 1)
    assert (await second.fetch(origin.url, via)).status == 200


async def test_max_forwards(proxy, origin):
    origin.serving = response_bytes()
    await proxy.fetch(origin.url, "Max-Forwards: 3", method="OPTIONS")
    trace = await proxy.fetch(origin.url, "Max-Forwards: 0", "Cookie: secret", method="TRACE")
    assert [visit.headers["max-forwards"] for visit in origin.visits] == ["2"]
    assert trace.body.startswith(b"TRACE http://")
    assert b"secret" not in trace.body


async def test_connection_that_carried_ntlm_is_never_reused(proxy, origin):
    origin.serving = response_bytes()
    await proxy.fetch(origin.url, "Authorization: NTLM TlRMTVNTUAAD")
    await proxy.fetch(origin.url)
    assert origin.visits[0].peer != origin.visits[1].peer
