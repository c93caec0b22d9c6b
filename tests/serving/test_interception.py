import asyncio
import socket
import ssl

import h11
import pytest
import trustme

from proxy.serving import distrust
from proxy.tls import leaves
from tests.support.messages import (
    FRESH,
    chunk,
    client_hello,
    noise,
    request_bytes,
    response_bytes,
    response_head,
)
from tests.support.proxy import TIERS, strict_context


@pytest.fixture
async def proxy(start_proxy, ca_file):
    return await start_proxy(intercept=["127.0.0.1", "*.test", "::1"], upstream_ca=ca_file)


@pytest.mark.parametrize("tier", TIERS.values(), ids=TIERS)
@pytest.mark.parametrize("size", [4, 3_000_000])
async def test_response_within_is_cached_and_logged(proxy, tls_origin, tier, size):
    tls_origin.serving = response_bytes(FRESH, body=noise(size))
    client = await proxy.within(tls_origin.authority)
    assert client.writer.get_extra_info("ssl_object").selected_alpn_protocol() == "http/1.1"
    first, second = await client.fetch("/a"), await client.fetch("/a")
    assert first.body == second.body == noise(size)
    assert (second.cache_status, len(tls_origin.visits)) == ("hit; ttl=60", 1)
    lines = [(await proxy.log_line()).split() for _ in range(3)]
    assert [(line[3][-7:], line[6]) for line in lines] == [
        ("ONE/200", tls_origin.authority),
        ("ISS/200", tls_origin.url),
        ("HIT/200", tls_origin.url),
    ]
    assert await proxy.metric("client_connections") == 1
    assert await proxy.metric("client_connections_accepted_total") == 1


async def test_other_hosts_stay_blind_tunnels(start_proxy, tls_origin, ca_file):
    proxy, tls_origin.serving = await start_proxy(intercept="site.test"), response_bytes(FRESH)
    client = await proxy.within(tls_origin.authority, trusting=ca_file)
    assert (await client.fetch("/a"))["Cache-Status"] is None


@pytest.mark.parametrize("host", ["site.test", "[::1]", "x" * 63 + ".long.test", "a_b.test"])
async def test_leaf_passes_strict_verification(proxy, host):
    client = await proxy.within(f"{host}:443")
    _, name = client.writer.get_extra_info("peercert")["subjectAltName"][0]
    assert name == host.replace("[::1]", "0:0:0:0:0:0:0:1")


async def test_leaves_are_reused_renewed_and_bounded(proxy, clock, monkeypatch):
    async def serial(host):
        return (await proxy.within(f"{host}:443")).writer.get_extra_info("peercert")["serialNumber"]

    monkeypatch.setattr(leaves, "MAX_LEAVES", 2)
    [first] = set(await asyncio.gather(*(serial("a.test") for _ in range(3))))
    clock.now += 86400
    second = await serial("a.test")
    await serial("b.test"), await serial("c.test")
    assert len({first, second, await serial("a.test")}) == 3


async def test_connect_decides_the_origin_and_the_key(proxy, tls_origin, start_origin):
    tls_origin.serving = lambda visit: response_bytes(FRESH, body=visit.headers["host"].encode())
    named = f"site.test:{tls_origin.port}"
    client = await proxy.within(tls_origin.authority)
    client.send(f"GET /a HTTP/1.1\r\nHost: {named}\r\n\r\n".encode())
    assert (await client.response()).body == tls_origin.authority.encode()
    assert (await (await proxy.within(named)).fetch("/a")).body == named.encode()
    assert (await client.fetch(tls_origin.url)).cache_status.startswith("hit")
    plain = await proxy.fetch(f"http://{tls_origin.authority}/a", "Cache-Control: only-if-cached")
    assert plain.status == 504
    assert (await client.fetch(f"https://{named}/a")).status == 421
    nested = await (await proxy.within(named)).fetch(named, method="CONNECT")
    assert (nested.status, len(tls_origin.visits)) == (400, 2)


async def test_origins_certificate_is_verified(start_proxy, proxy, tls_origin):
    proxy.resolver.addresses["other.test"] = ["127.0.0.1"]
    trusting_none = await start_proxy(intercept="*")
    for each, host, words in [
        (proxy, "other.test", b"Hostname mismatch"),
        (trusting_none, "site.test", b"unable to get local issuer"),
    ]:
        got = await (await each.within(f"{host}:{tls_origin.port}")).fetch("/a")
        assert (got.status, got.cache_status) == (502, "fwd=uri-miss; detail=tls")
        assert words in got.body


async def test_guarded_client_is_held_to_its_rules_within(start_proxy, tls_origin, ca_file):
    proxy = await start_proxy(
        intercept="*",
        upstream_ca=ca_file,
        trust_loopback=False,
        allow="127.0.0.1",
        connect_ports=tls_origin.port,
    )
    assert (await (await proxy.within(tls_origin.authority)).fetch("/a")).status == 403
    assert (await proxy.fetch("site.test:22", method="CONNECT")).status == 403
    assert tls_origin.visits == []


async def test_client_that_rejects_the_ca_draws_one_helpful_line(proxy, ca_file, caplog):
    for _ in range(3):
        with pytest.raises(ssl.SSLCertVerificationError):
            await proxy.within("site.test:443", trusting=ca_file)
    assert await proxy.logged(3) == ["NONE_NONE_ABORTED/200"] * 3
    [message] = caplog.messages
    assert all(word in message for word in ("site.test:443", str(proxy.ca_path), "gammaproxy ca"))


async def test_so_does_one_that_leaves_right_after_the_handshake(
    proxy, tls_origin, caplog, monkeypatch
):
    monkeypatch.setattr(distrust, "SECONDS_TO_VERIFY", 999)
    tls_origin.serving = response_bytes()
    used, unused = [await proxy.within(name) for name in (tls_origin.authority, "site.test:443")]
    await used.fetch("/a")
    for client in (used, unused):
        client.writer.close()
    await proxy.until("client_connections", 0)
    assert ["site.test:443" in message for message in caplog.messages] == [True]


@pytest.mark.parametrize("is_still_open", [True, False])
async def test_spare_connections_of_a_program_that_trusts_the_ca_draw_none(
    proxy, tls_origin, caplog, monkeypatch, is_still_open
):
    async def leave(client):
        before = await proxy.metric("client_connections")
        client.writer.close()
        await proxy.until("client_connections", before - 1)

    async def leave_within_the_handshake(context):
        outgoing = ssl.MemoryBIO()
        with pytest.raises(ssl.SSLWantReadError):
            context.wrap_bio(ssl.MemoryBIO(), outgoing, server_hostname="127.0.0.1").do_handshake()
        client = await proxy.ask(tls_origin.authority, method="CONNECT")
        await client.raw_head()
        client.send(outgoing.read())
        await client.reader.read(1)
        client.writer.close()
        while "ABORTED" not in await proxy.log_line():
            pass

    monkeypatch.setattr(distrust, "SECONDS_TO_VERIFY", 999)
    tls_origin.serving, context = response_bytes(), strict_context(proxy.ca_path)
    spare, used = [await proxy.within(tls_origin.authority) for _ in range(2)]
    await used.fetch("/a")
    if not is_still_open:
        await leave(used)
    await leave(spare)
    await leave_within_the_handshake(context)
    assert caplog.messages == []
    context.set_ciphers("ECDHE+AESGCM")
    await leave_within_the_handshake(context)
    assert ["gammaproxy ca" in message for message in caplog.messages] == [True]


async def test_websocket_works_within(proxy, tls_origin):
    client = await proxy.within(tls_origin.authority)
    client.send(request_bytes("/ws", "Connection: Upgrade", "Upgrade: websocket"))
    visit = await tls_origin.next_visit()
    visit.send(response_head("Connection: upgrade", "Upgrade: websocket", status=101) + b"early")
    assert b" 101 " in await client.raw_head()
    client.send(noise(1_000_000))
    assert await visit.reader.readexactly(1_000_000) == noise(1_000_000)
    visit.close(b" and last")
    assert await client.reader.read() == b"early and last"


async def test_upload_passes_within(proxy, tls_origin):
    tls_origin.serving = lambda visit: response_bytes(body=visit.received)
    client = await proxy.within(tls_origin.authority)
    assert (await client.fetch("/a", method="PUT", body=noise(5_000_000))).body == noise(5_000_000)


async def test_what_is_not_tls_is_tunnelled(proxy, origin):
    origin.serving, client = response_bytes(FRESH), await proxy.connect()
    client.send(request_bytes(origin.authority, method="CONNECT") + request_bytes("/a"))
    assert b" 200 " in await client.raw_head()
    assert (await client.response())["Cache-Status"] is None


async def test_hello_may_come_with_the_connect(proxy, tls_origin):
    incoming, outgoing, client = ssl.MemoryBIO(), ssl.MemoryBIO(), await proxy.connect()
    tls = strict_context(proxy.ca_path).wrap_bio(incoming, outgoing, server_hostname="127.0.0.1")
    with pytest.raises(ssl.SSLWantReadError):
        tls.do_handshake()
    client.send(request_bytes(tls_origin.authority, method="CONNECT") + outgoing.read())
    await client.raw_head()
    while tls.version() is None:
        incoming.write(await client.reader.read(65536))
        try:
            tls.do_handshake()
        except ssl.SSLWantReadError:
            continue
    tls.write(request_bytes("/early"))
    client.send(outgoing.read())
    assert (await tls_origin.next_visit()).path == "/early"


async def test_stalled_handshake_is_ended(start_proxy):
    proxy = await start_proxy(intercept="*", client_timeout="50ms")
    for first_bytes, result in [(b"", "NONE_NONE/200"), (b"\x16\x03", "NONE_NONE_TIMEDOUT/200")]:
        client = await proxy.connect()
        client.send(request_bytes("site.test:443", method="CONNECT") + first_bytes)
        assert await proxy.logged() == [result]
    await proxy.until("client_connections", 0)


async def test_cut_body_is_seen_cut_and_not_stored(proxy, tls_origin):
    client = await proxy.within(tls_origin.authority)
    client.send(request_bytes("/a"))
    (await tls_origin.next_visit()).close(response_bytes(FRESH)[:-1])
    with pytest.raises(h11.RemoteProtocolError):
        await client.response()
    assert await proxy.metric("store_objects disk") == 0


@pytest.mark.parametrize("whole", [True, False])
async def test_only_a_whole_unframed_body_ends_in_close_notify(proxy, tls_origin, whole):
    def fetch():
        with socket.create_connection(proxy.address) as plain:
            plain.sendall(request_bytes(tls_origin.authority, method="CONNECT"))
            plain.recv(1000)
            with strict_context(proxy.ca_path).wrap_socket(
                plain, server_hostname="127.0.0.1", suppress_ragged_eofs=False
            ) as tls:
                tls.sendall(b"GET /a HTTP/1.0\r\n\r\n")
                return b"".join(iter(tls.recv, b""))

    fetching = asyncio.ensure_future(asyncio.to_thread(fetch))
    head = response_head("Transfer-Encoding: chunked")
    (await tls_origin.next_visit()).close(head + chunk(b"body") + chunk(b"") * whole)
    if whole:
        assert (await fetching).endswith(b"\r\n\r\nbody")
    else:
        with pytest.raises((ConnectionResetError, ssl.SSLEOFError)):
            await fetching


@pytest.mark.parametrize("key_type", list(trustme.KeyType))
async def test_supplied_intermediate_ca_signs(start_proxy, tmp_path, key_type):
    root = trustme.CA()
    own = root.create_child_ca(key_type=key_type)
    for name, pem in [
        ("root", root.cert_pem),
        ("cert", own.cert_pem),
        ("key", own.private_key_pem),
    ]:
        pem.write_to_path(tmp_path / name)
    proxy = await start_proxy(intercept="*", ca_cert=tmp_path / "cert", ca_key=tmp_path / "key")
    client = await proxy.within("site.test:443", trusting=tmp_path / "root")
    assert client.writer.get_extra_info("peercert")["subjectAltName"] == (("DNS", "site.test"),)


@pytest.mark.parametrize("split", [3, 40])
async def test_client_that_offers_only_h2_is_tunnelled_untouched(proxy, split, caplog):
    hello, accepted = client_hello("h2"), asyncio.Queue()
    async with await asyncio.start_server(
        lambda *streams: accepted.put_nowait(streams), "127.0.0.1", 0
    ) as server:
        port = server.sockets[0].getsockname()[1]
        client = await proxy.ask(f"127.0.0.1:{port}", method="CONNECT")
        client.send(hello[:split])
        await client.raw_head()
        client.send(hello[split:])
        reader, writer = await accepted.get()
        assert await reader.readexactly(len(hello)) == hello
        writer.close()
        client.writer.close()
    assert (await proxy.logged(), caplog.messages) == (["TCP_TUNNEL/200"], [])


async def test_h2_is_no_way_round_a_rule_that_denies_a_path(start_proxy, tls_origin):
    proxy = await start_proxy(intercept="*", rules='path="/secret", deny=true')
    client = await proxy.ask(tls_origin.authority, method="CONNECT")
    await client.raw_head()
    client.send(client_hello("h2"))
    await client.reader.read(1)
    client.leave()
    assert await proxy.logged() == ["NONE_NONE_ABORTED/200"]
