"""What bends the rules is relayed well-formed. The client here, h11, takes nothing else."""

import base64

import pytest

from tests.support.messages import CACHED_ONLY, FRESH, response_bytes

OK = f"HTTP/1.1 200 OK\r\n{FRESH}\r\n".encode()
CHUNKED = OK + b"Transfer-Encoding: chunked\r\n"
REST = b"Content-Length: 5\r\n\r\nhello"


@pytest.mark.parametrize(
    ("wire", "value"),
    [
        (OK + b"A: b\r\n c\r\n" + REST, "b c"),
        (OK + b"A : b\r\n" + REST, "b"),
        (OK + b"A: b\x01c\r\n" + REST, "b c"),
        (OK + b"A: b\r\r\n" + REST, "b"),
        (b"\r\n" + OK.replace(b"HTTP", b"http") + b"A:b\n" + REST, "b"),
        (OK + b"Content-Length: 5\r\n" + REST, None),
        (OK + b"Content-Length: 5, 5\r\n\r\nhello", None),
        (CHUNKED + b"\r\n5 ; a=b\r\nhello\r\n0\r\nContent-Length: 9\r\n\r\n", None),
    ],
)
async def test_sloppy_response_is_mended(proxy, origin, wire, value):
    origin.serving = wire
    got = await proxy.fetch(origin.url)
    assert (got.status, got.body, got["A"]) == (200, b"hello", value)


@pytest.mark.parametrize(
    "wire",
    [
        CHUNKED + b"Content-Length: 3\r\n\r\n5\r\nhello\r\n0\r\n\r\n",
        CHUNKED + b"\r\n5\nhello\n0\n\n",
        OK + b"Content-Length : 5\r\n\r\nhello",
        OK + b"A: b\rSet-Cookie: forged\r\n" + REST,
        OK + b"A: b\0c\r\n" + REST,
        OK + b"Bad Name: b\r\n" + REST,
    ],
)
@pytest.mark.parametrize("head_comes_first", [False, True])
async def test_doubtful_response_is_relayed_once_and_ends_its_connection(
    proxy, origin, wire, head_comes_first
):
    client, split = await proxy.ask(origin.url), wire.index(b"\r\n\r\n") + 4
    visit = await origin.next_visit()
    visit.send(wire[:split] if head_comes_first else wire)
    got = await client.head()
    visit.send(wire[split:] if head_comes_first else b"")
    assert (await client.rest_of_body(), got["Set-Cookie"]) == (b"hello", None)
    assert await visit.until_closed() == b""
    assert (await proxy.fetch(origin.url, CACHED_ONLY)).status == 504


@pytest.mark.parametrize(
    ("wire", "media_type"), [(b"ICY 200 OK\r\n\r\n<b>", None), (b"<b>", "text/plain")]
)
async def test_response_in_an_older_protocol(proxy, origin, wire, media_type):
    client = await proxy.ask(origin.url)
    (await origin.next_visit()).close(wire)
    got = await client.response()
    assert (got.status, got.body, got["Content-Type"]) == (200, b"<b>", media_type)


@pytest.mark.parametrize(
    ("template", "path"),
    [
        ("GET {url} HTTP/1.1\nHost: h\nA: b c\n\n", "/a"),
        ("GET {url} HTTP/1.1\r\nA: b c\r\n\r\n", "/a"),
        ("GET {url} HTTP/1.1\r\nHost: h\r\nHost: H\r\nA: b c\r\n\r\n", "/a"),
        ("GET {url} HTTP/1.1\r\nHost: h\r\nA: b\r\n\t c\r\n\r\n", "/a"),
        ("\r\nGET  {url} b HTTP/1.1\r\nHost: h\r\nA: b c\r\n\r\n", "/a%20b"),
    ],
)
async def test_sloppy_request_reaches_the_origin_well_formed(proxy, origin, template, path):
    origin.serving, client = response_bytes(), await proxy.connect()
    client.send(template.format(url=origin.url).encode())
    assert (await client.response()).status == 200
    [visit] = origin.visits
    assert visit.line == f"GET {path} HTTP/1.1"
    assert visit.fields[:2] == [("Host", origin.authority), ("A", "b c")]


async def test_credentials_in_the_url_keep_the_response_private(proxy, origin):
    origin.serving = response_bytes(FRESH)
    await proxy.fetch(f"http://ann:s%40cret@{origin.authority}/a")
    login = base64.b64encode(b"ann:s@cret").decode()
    assert origin.visits[0].headers["authorization"] == f"Basic {login}"
    assert "cret" not in await proxy.log_line()
    assert (await proxy.fetch(origin.url, CACHED_ONLY)).status == 504


@pytest.mark.parametrize(
    ("url", "fields", "error"),
    [
        ("http://unknown.test/", [], "dns_error"),
        ("http://denied.test/", [], "http_request_denied"),
        ("http://site.test/", [CACHED_ONLY], "proxy_internal_response"),
        ("/no-scheme", [], "http_request_error"),
    ],
)
async def test_own_response_says_so_in_proxy_status(start_proxy, url, fields, error):
    got = await (await start_proxy(deny_host="denied.test")).fetch(url, *fields)
    assert got["Proxy-Status"] == f"gammaproxy; error={error}"
    assert "detail=" in got.cache_status
