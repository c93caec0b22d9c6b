"""Clients that take the proxy for the origin. tests/real has the same behind DNS and a router."""

import asyncio
import socket
import ssl
from base64 import b64encode
from contextlib import AsyncExitStack, suppress

import bcrypt
import pytest

from proxy.settings.schema import Settings
from tests.support.messages import FRESH, head_bytes, response_bytes
from tests.support.proxy import started_proxy, strict_context

ALERT = b"\x15\x03\x03\x00\x02\x02"
ACCESS_DENIED, INTERNAL_ERROR, UNRECOGNIZED_NAME = (ALERT + bytes([n]) for n in (49, 80, 112))
GUARDED = {"trust_loopback": False, "allow": "127.0.0.1"}


def hello(name="site.test"):
    context, output = ssl.SSLContext(ssl.PROTOCOL_TLS_CLIENT), ssl.MemoryBIO()
    context.check_hostname = False
    with suppress(ssl.SSLWantReadError):
        context.wrap_bio(ssl.MemoryBIO(), output, server_hostname=name).do_handshake()
    return output.read()


def in_records(record, size):
    pieces = [record[start : start + size] for start in range(5, len(record), size)]
    return [record[:3] + len(piece).to_bytes(2) + piece for piece in pieces]


async def arrive(proxy, data=b"", source="127.0.0.1"):
    client = await proxy.connect(source, to=proxy.transparent_addresses[0])
    client.send(data)
    return client


async def get(client, host, *fields, line="GET /a HTTP/1.1"):
    client.send(head_bytes(line, [*([] if host is None else [f"Host: {host}"]), *fields]))
    return await client.response()


async def secured(proxy, trusting):
    client = await arrive(proxy)
    await client.writer.start_tls(strict_context(trusting), server_hostname="site.test")
    return client


@pytest.fixture
def start(start_proxy):
    return lambda **settings: start_proxy(**{"transparent": "127.0.0.1:0", "disk": 0} | settings)


@pytest.fixture
def start_before(start):
    """As under DNS: the proxy has the origin's port on another address."""

    def start_before(origin, **settings):
        return start(transparent=f"127.0.0.2:{origin.port}", connect_ports=origin.port, **settings)

    return start_before


@pytest.fixture
async def raw_origin(cleanup):
    """It leaves each connection to the test."""
    visits = asyncio.Queue()

    def accept(reader, writer):
        cleanup.callback(writer.close)
        visits.put_nowait((reader, writer))

    server = await asyncio.start_server(accept, "127.0.0.1", 0)
    cleanup.callback(server.close)
    visits.port = server.sockets[0].getsockname()[1]
    return visits


async def test_every_port_shares_the_store_and_the_log(start, origin):
    proxy, host = await start(transparent="127.0.0.1:0,127.0.0.2:0"), f"site.test:{origin.port}"
    origin.serving = response_bytes(FRESH)
    first, second = [await proxy.connect(to=at) for at in proxy.transparent_addresses]
    answers = [await get(first, host.upper()), await get(second, host)]
    answers.append(await proxy.fetch(f"http://{host}/a"))
    assert [got.body for got in answers] == [b"body"] * 3
    assert [(visit.path, visit.headers["host"]) for visit in origin.visits] == [("/a", host)]
    lines = [(await proxy.log_line()).split() for _ in answers]
    assert [line[3] for line in lines] == ["TCP_MISS/200", "TCP_MEM_HIT/200", "TCP_MEM_HIT/200"]
    assert {line[6] for line in lines} == {f"http://{host}/a"}


async def test_each_request_of_a_connection_goes_by_its_own_host(start, start_origin):
    client, origins = await arrive(await start()), [await start_origin(), await start_origin()]
    for each in origins:
        each.serving = response_bytes(FRESH, body=each.authority.encode())
    for each in origins * 2:
        assert (await get(client, each.authority)).body == each.authority.encode()


@pytest.mark.parametrize(
    ("line", "passed_on"),
    [
        ("GET /proxy.pac HTTP/1.1", "GET /proxy.pac HTTP/1.1"),
        ("GET //other.test/a HTTP/1.0", "GET //other.test/a HTTP/1.1"),
        ("GET  /a b#c HTTP/1.1", "GET /a%20b HTTP/1.1"),
        ("OPTIONS * HTTP/1.1", "OPTIONS * HTTP/1.1"),
        ("POST /a HTTP/1.1", "POST /a HTTP/1.1"),
    ],
)
async def test_any_target_is_the_origins(start, origin, line, passed_on):
    origin.serving = response_bytes()
    got = await get(await arrive(await start()), origin.authority, line=line)
    assert (got.body, origin.visits[0].line) == (b"body", passed_on)


async def test_whole_url_wins_over_host_and_connect_is_refused(start, origin):
    client, origin.serving = await arrive(await start()), response_bytes()
    assert (await get(client, "other.test", line=f"GET {origin.url} HTTP/1.1")).status == 200
    refused = await get(client, origin.authority, line=f"CONNECT {origin.authority} HTTP/1.1")
    assert (refused.status, b"listen setting" in refused.body) == (400, True)
    assert [visit.headers["host"] for visit in origin.visits] == [origin.authority]


async def test_missing_or_bad_host_is_refused(start, origin):
    proxy, good = await start(), origin.authority
    bad = [None, "", f"{good}/b", f"ann@{good}", f"{good}, {good}", "site.test:0", "127.1", "é"]
    for host in [*bad, "a" * 5000, f"{good}\r\nHost: other.test"]:
        got = await get(await arrive(proxy), host)
        assert (got.status, b"Host field" in got.body) == (400, True), host
    assert origin.visits == []


async def test_access_control_and_rules_hold(start, origin):
    proxy = await start(**GUARDED, trust="127.0.0.3", rules='path="/b", deny=true')
    origin.serving = response_bytes(FRESH)
    trusted, host = await arrive(proxy, source="127.0.0.3"), origin.authority
    assert (await get(trusted, host)).status == 200
    assert b"rules settings" in (await get(trusted, host, line="GET /b HTTP/1.1")).body
    assert b"allow_destination" in (await get(await arrive(proxy), host)).body
    assert b"allow setting" in (await get(await arrive(proxy, source="127.0.0.4"), host)).body
    assert len(origin.visits) == 1


async def test_with_htpasswd_only_exempt_clients_are_served(start_before, origin, tmp_path):
    users, origin.serving = tmp_path / "users", response_bytes(FRESH)
    users.write_bytes(b"ann:" + bcrypt.hashpw(b"secret", bcrypt.gensalt(4)))
    proxy = await start_before(origin, htpasswd=users, transparent_exempt="127.0.0.3")
    login = f"Proxy-Authorization: Basic {b64encode(b'ann:secret').decode()}"
    exempt = await arrive(proxy, source="127.0.0.3")
    assert (await get(exempt, origin.authority, login)).status == 200
    assert "proxy-authorization" not in origin.visits[0].headers
    assert (await proxy.fetch(origin.url, source="127.0.0.3")).status == 407
    assert (await proxy.fetch(origin.url, login)).status == 200
    for line in ("GET /a HTTP/1.1", f"GET {origin.url} HTTP/1.1"):
        got = await get(await arrive(proxy), origin.authority, login, line=line)
        assert (got.status, b"transparent_exempt" in got.body) == (403, True)
    assert await (await arrive(proxy, hello())).reader.read() == ACCESS_DENIED
    assert "transparent" in await proxy.reload(Settings(htpasswd=users))
    assert (await get(exempt, origin.authority)).status == 403


async def test_tls_is_passed_on_by_its_server_name(start_before, tls_origin, ca_file):
    proxy, tls_origin.serving = await start_before(tls_origin), response_bytes(FRESH)
    client = await secured(proxy, ca_file)
    assert (await get(client, "site.test"))["Via"] is None
    client.writer.close()
    line = (await proxy.log_line()).split()
    assert [line[3], *line[5:7]] == ["TCP_TUNNEL/200", "CONNECT", f"site.test:{tls_origin.port}"]


async def test_tls_goes_to_443_from_a_port_that_connect_ports_does_not_list(start):
    proxy = await start(offline=True)
    assert await (await arrive(proxy, hello())).reader.read() == INTERNAL_ERROR
    assert (await proxy.log_line()).split()[6] == "site.test:443"


async def test_intercepted_tls_is_cached_and_keeps_to_its_name(start, tls_origin, ca_file):
    proxy = await start(intercept="site.test", upstream_ca=ca_file)
    tls_origin.serving, host = response_bytes(FRESH), f"site.test:{tls_origin.port}"
    client = await secured(proxy, proxy.ca_path)
    assert (await get(client, host)).cache_status.endswith("stored")
    assert (await (await proxy.within(host)).fetch("/a")).cache_status.startswith("hit")
    assert (await get(client, tls_origin.authority)).status == 421
    assert len(tls_origin.visits) == 1


@pytest.mark.parametrize("size", [1, 100])
async def test_split_hello_reaches_the_origin_as_it_was(start_before, raw_origin, size):
    sent = b"".join(in_records(hello(), size))
    client = await arrive(await start_before(raw_origin))
    for start in range(0, len(sent), 7):
        client.send(sent[start : start + 7])
        await asyncio.sleep(0)
    reader, writer = await raw_origin.get()
    assert await reader.readexactly(len(sent)) == sent
    writer.write(b"answer")
    writer.close()
    assert await client.reader.read() == b"answer"


async def test_tls_is_refused_by_an_alert(start_before, raw_origin):
    proxy = await start_before(raw_origin, **GUARDED, deny_host="denied.test")
    for sent, source, alert, logged in [
        (hello(None), "127.0.0.1", UNRECOGNIZED_NAME, "NONE_NONE/400"),
        (hello().replace(b"site.test", b"site:1234"), "127.0.0.1", UNRECOGNIZED_NAME, "/400"),
        (hello().replace(b"site.test", b"a\r\nb.test"), "127.0.0.1", UNRECOGNIZED_NAME, "/400"),
        (b"\x16\x03\x01\x00\x00" * 14000, "127.0.0.1", UNRECOGNIZED_NAME, "/400"),
        (hello("denied.test"), "127.0.0.1", ACCESS_DENIED, "TCP_DENIED/403"),
        (hello(), "127.0.0.1", ACCESS_DENIED, "TCP_DENIED/403"),
        (hello("unknown.test"), "127.0.0.4", ACCESS_DENIED, "TCP_DENIED/403"),
        (hello("unknown.test"), "127.0.0.1", INTERNAL_ERROR, "TCP_TUNNEL/502"),
    ]:
        assert await (await arrive(proxy, sent, source)).reader.read() == alert
        assert (await proxy.logged())[0].endswith(logged)
    assert raw_origin.empty()


async def test_silent_client_and_stalled_hello_are_ended(start):
    proxy = await start(idle_timeout="300ms", header_timeout="300ms")
    silent, stalled = await arrive(proxy), await arrive(proxy, hello()[:-1])
    assert (await silent.reader.read(), await stalled.reader.read()) == (b"", INTERNAL_ERROR)
    assert await proxy.logged() == ["NONE_NONE/408"]


async def test_balancer_names_the_client_before_its_hello(start_before, raw_origin):
    proxy, sent = await start_before(raw_origin, proxy_protocol_from="127.0.0.1"), hello()
    header = b"PROXY TCP4 %b 127.0.0.2 1 443\r\n"
    assert await (await arrive(proxy, header % b"192.0.2.1" + sent)).reader.read() == ACCESS_DENIED
    await arrive(proxy, header % b"127.0.0.5" + sent)
    assert await (await raw_origin.get())[0].readexactly(len(sent)) == sent


async def test_own_address_is_never_dialled(start_before, origin, caplog):
    proxy, host = await start_before(origin), f"site.test:{origin.port}"
    proxy.resolver.addresses |= {"site.test": ["127.0.0.2"], "two.test": ["127.0.0.2", "127.0.0.1"]}
    got = await get(await arrive(proxy), host)
    assert (got.status, b"resolver setting" in got.body) == (508, True)
    assert (await proxy.fetch(f"http://{host}/a")).status == 508
    assert await (await arrive(proxy, hello())).reader.read() == INTERNAL_ERROR
    assert await proxy.metric("upstream_errors_total loop") == 3
    assert await proxy.metric("client_connections_accepted_total") == 3
    assert ["leads back" in message for message in caplog.messages] == [True]
    origin.serving = response_bytes()
    assert (await get(await arrive(proxy), f"two.test:{origin.port}")).status == 200


async def test_request_that_comes_back_by_another_way_is_refused(start_before, raw_origin):
    proxy = await start_before(raw_origin)
    await arrive(proxy, head_bytes("GET /a HTTP/1.1", [f"Host: site.test:{raw_origin.port}"]))
    head = await (await raw_origin.get())[0].readuntil(b"\r\n\r\n")
    assert (await (await arrive(proxy, head)).response()).status == 508


async def test_hello_that_comes_back_by_another_way_is_refused(start_before, raw_origin):
    proxy, sent = await start_before(raw_origin), hello()
    first = await arrive(proxy, sent)
    reader, writer = await raw_origin.get()
    again = await arrive(proxy, await reader.readexactly(len(sent)))
    assert (await again.reader.read(), raw_origin.empty()) == (INTERNAL_ERROR, True)
    assert await proxy.logged() == ["TCP_TUNNEL/508"]
    # Another client's hello is no loop, nor is this one once it has been answered.
    await arrive(proxy, hello())
    await raw_origin.get()
    writer.write(b"answer")
    await first.reader.readexactly(6)
    await arrive(proxy, sent)
    await raw_origin.get()


async def test_stop_closes_the_port_and_lets_a_request_finish(cleanup, clock, origin):
    running = await cleanup.enter_async_context(AsyncExitStack())
    proxy = await running.enter_async_context(
        started_proxy(clock, transparent="127.0.0.1:0", shutdown_timeout=60, disk=0)
    )
    waiting, busy = await arrive(proxy, hello()[:9]), await arrive(proxy)
    proxy.clients.clear()
    answer = asyncio.create_task(get(busy, origin.authority))
    visit = await origin.next_visit()
    stopping = asyncio.create_task(running.aclose())
    assert await waiting.is_closed()
    with socket.socket() as late:
        assert late.connect_ex(tuple(proxy.transparent_addresses[0])) != 0
    visit.finish(response_bytes())
    assert (await answer).body == b"body"
    for client in (waiting, busy):
        client.writer.close()
    await stopping
