"""A parent proxy, passwords and the PAC file."""

import asyncio
import socket
import ssl
import threading
from base64 import b64encode
from datetime import UTC, datetime, timedelta

import aiohttp
import pytest
from cryptography import x509
from cryptography.hazmat.primitives import hashes
from cryptography.hazmat.primitives.asymmetric import ec
from passlib import hash as schemes

from proxy.access import users
from proxy.settings.htpasswd import Htpasswd
from proxy.tls.authority import as_pem, key_as_pem
from tests.support.messages import CACHED_ONLY, FRESH, response_bytes, response_head


def login(pair):
    return f"Proxy-Authorization: Basic {b64encode(pair.encode()).decode()}"


@pytest.fixture
def htpasswd(tmp_path):
    hashes = {
        "ann": schemes.bcrypt.using(rounds=4, ident="2y").hash("p@ss:γ"),
        "bo b": schemes.apr_md5_crypt.hash("two"),
        "cy": schemes.ldap_sha1.hash("three"),
    }
    path = tmp_path / "users"
    path.write_text("# staff\r\n" + "".join(f"{user}:{text}\r\n" for user, text in hashes.items()))
    return path


async def test_users_must_log_in_and_are_logged(start_proxy, origin, htpasswd):
    proxy, origin.serving = await start_proxy(htpasswd=htpasswd), response_bytes(FRESH)
    client = await proxy.connect()
    for pair, user in [("ann:p@ss:γ", "ann"), ("bo b:two", "bo%20b"), ("cy:three", "cy")] * 2:
        assert (await client.fetch(origin.url, login(pair))).status == 200
        assert (await proxy.log_line()).split()[7] == user
    wrong = [
        login(pair) for pair in ("ann:two", "nobody:p@ss:γ", "ann", "ann:\0", "ann:" + "x" * 99)
    ]
    for field in ("Accept: */*", "Proxy-Authorization: Basic ?", *wrong):
        got = await client.fetch(origin.url, field)
        assert (got.status, got["Proxy-Authenticate"][:5]) == (407, "Basic")
        assert (await proxy.log_line()).split()[3::4] == ["TCP_DENIED/407", "-"]
    assert (await proxy.fetch(origin.authority, method="CONNECT")).status == 407
    assert [set(visit.headers) for visit in origin.visits] == [{"host", "via"}]


async def test_requests_within_a_tunnel_are_its_users(start_proxy, tls_origin, ca_file, htpasswd):
    proxy = await start_proxy(htpasswd=htpasswd, intercept="*", upstream_ca=ca_file)
    tls_origin.serving = response_bytes()
    client = await proxy.within(tls_origin.authority, login("cy:three"))
    assert (await client.fetch("/a", login("ann:other"))).status == 200
    assert [(await proxy.log_line()).split()[7] for _ in range(2)] == ["cy", "cy"]
    assert "proxy-authorization" not in tls_origin.visits[0].headers


async def test_slow_checks_are_bounded_and_hold_up_no_known_user(
    start_proxy, origin, htpasswd, monkeypatch
):
    started, go_on, real_check = threading.Event(), threading.Event(), Htpasswd.check

    def check(self, user, password):
        if user != b"cy":
            started.set()
            go_on.wait()
        return real_check(self, user, password)

    monkeypatch.setattr(Htpasswd, "check", check)
    monkeypatch.setattr(users, "MAX_CHECKS_WAITING", 1)
    proxy, origin.serving = await start_proxy(htpasswd=htpasswd), response_bytes()
    await proxy.fetch(origin.url, login("cy:three"))
    waiting = await proxy.ask(origin.url, login("bo b:two"))
    await asyncio.to_thread(started.wait)
    statuses = [(await proxy.fetch(origin.url, login(p))).status for p in ("cy:three", "ann:x")]
    go_on.set()
    assert [*statuses, (await waiting.response()).status] == [200, 503, 200]


async def test_all_three_kinds_of_traffic_go_through_the_parent(
    start_proxy, origin, tls_origin, ca_file, htpasswd
):
    parent = await start_proxy(htpasswd=htpasswd, disk=0)
    proxy = await start_proxy(
        parent=f"http://ann:p%40ss:γ@{parent.address}", intercept="site.test", upstream_ca=ca_file
    )
    # Only the parent can resolve it.
    proxy.resolver.addresses.clear()
    origin.serving = tls_origin.serving = response_bytes()
    await proxy.fetch(f"http://site.test:{origin.port}/a")
    assert (await proxy.log_line()).split()[8] == "FIRSTUP_PARENT/127.0.0.1"
    assert (await parent.log_line()).split()[5:8:2] == ["GET", "ann"]
    intercepted = await proxy.within(f"site.test:{tls_origin.port}")
    blind = await proxy.within(tls_origin.authority, trusting=ca_file)
    for client in (intercepted, intercepted, blind):
        assert (await client.fetch("/a")).body == b"body"
    assert await parent.metric("tunnels") == 2
    visits = origin.visits + tls_origin.visits
    assert ["proxy-authorization" in visit.headers for visit in visits] == [False] * 4


async def test_origin_is_verified_through_the_parent(start_proxy, tls_origin):
    proxy = await start_proxy(parent=(await start_proxy()).address)
    assert (await proxy.fetch(tls_origin.url)).cache_status == "fwd=uri-miss; detail=tls"


async def test_bypassed_host_is_reached_directly(start_proxy, origin, start_origin):
    parent, origin.serving = await start_origin(), response_bytes()
    proxy = await start_proxy(parent=f"u:p@{parent.authority}", parent_bypass=".test")
    assert (await proxy.fetch(f"http://site.test:{origin.port}/a")).status == 200
    assert (parent.visits, set(origin.visits[0].headers)) == ([], {"host", "via"})


async def test_origins_first_bytes_may_come_with_the_parents_answer(start_proxy, origin):
    proxy = await start_proxy(parent=origin.base)
    client = await proxy.ask("site.test:22", method="CONNECT")
    visit = await origin.next_visit()
    visit.send(response_head() + b"SSH-2.0")
    await client.raw_head()
    assert await client.reader.readexactly(7) == b"SSH-2.0"
    assert visit.line == "CONNECT site.test:22 HTTP/1.1"


@pytest.mark.parametrize(
    ("url", "method"),
    [("http://site.test/", "GET"), ("https://site.test/", "GET"), ("site.test:443", "CONNECT")],
)
async def test_failures_of_the_parent_are_named(start_proxy, origin, url, method):
    origin.serving = response_bytes("Proxy-Authenticate: Basic", status=407)
    with socket.socket() as closed:
        closed.bind(("127.0.0.1", 0))
        for port, words in [
            (origin.port, b"user and password"),
            (closed.getsockname()[1], b"refused"),
        ]:
            proxy = await start_proxy(parent=f"user:secret@127.0.0.1:{port}")
            got = await proxy.fetch(url, method=method)
            assert (got.status, got.cache_status[-13:]) == (502, "detail=parent")
            assert [word in got.body for word in (b"parent proxy", words, b"secret")] == [1, 1, 0]


async def test_parent_is_no_way_round_the_destination_rules(start_proxy, origin):
    access = {"trust_loopback": False, "trust": "127.0.0.1", "allow": "127.0.0.3"}
    proxy, origin.serving = await start_proxy(parent=origin.base, **access), response_bytes(FRESH)
    await proxy.fetch("http://site.test/a")
    for url in ("http://site.test/a", "https://site.test/", "http://a.localhost/"):
        assert (await proxy.fetch(url, source="127.0.0.3")).status == 403
    assert (await proxy.fetch("site.test:443", method="CONNECT", source="127.0.0.3")).status == 403
    for asking in ([], [CACHED_ONLY]):
        assert (await proxy.fetch("http://far.test/", *asking, source="127.0.0.3")).status == 200
    assert len(origin.visits) == 2


async def test_pac_file_is_on_both_ports_and_needs_no_password(start_proxy, htpasswd):
    proxy = await start_proxy(htpasswd=htpasswd)
    for address in (proxy.address, proxy.admin_address):
        async with aiohttp.request("GET", f"http://{address}/proxy.pac") as got:
            assert got.content_type == "application/x-ns-proxy-autoconfig"
            assert f'return "PROXY {proxy.address}";' in await got.text()
    client = await proxy.connect()
    client.send(b'GET /proxy.pac HTTP/1.1\r\nHost: a";alert(1);"\r\n\r\n')
    assert (await client.response()).status == 400


async def test_private_ca_without_extensions_is_accepted(start_proxy, start_origin, tmp_path):
    """Python 3.13 would refuse it by default, though curl and browsers do not."""
    key, now = ec.generate_private_key(ec.SECP256R1()), datetime.now(UTC)

    def certificate(name, extension):
        issuer, subject = (x509.Name.from_rfc4514_string(f"CN={each}") for each in ("CA", name))
        lifetime = now - timedelta(days=1), now + timedelta(days=1)
        builder = x509.CertificateBuilder(issuer, subject, key.public_key(), len(name), *lifetime)
        return as_pem(builder.add_extension(extension, critical=False).sign(key, hashes.SHA256()))

    leaf = certificate("site", x509.SubjectAlternativeName([x509.DNSName("site.test")]))
    (tmp_path / "ca.pem").write_text(certificate("CA", x509.BasicConstraints(True, None)))
    (tmp_path / "site.pem").write_bytes(key_as_pem(key) + leaf.encode())
    context = ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)
    context.load_cert_chain(tmp_path / "site.pem")
    origin, proxy = (
        await start_origin(tls=context),
        await start_proxy(upstream_ca=tmp_path / "ca.pem"),
    )
    origin.serving = response_bytes()
    assert (await proxy.fetch(f"https://site.test:{origin.port}/")).status == 200
