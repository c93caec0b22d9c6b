"""Loopback addresses stand in for other machines: .1 is trusted, .2 allowed, .3 neither."""

import select
import socket

import pytest

from tests.support.messages import FRESH, request_bytes, response_bytes

TRUSTED, GUARDED, STRANGER = "127.0.0.1", "127.0.0.2", "127.0.0.3"


@pytest.fixture
def start_guarding(start_proxy, origin):
    origin.serving = response_bytes(FRESH)
    return lambda **more: start_proxy(trust_loopback=False, trust=TRUSTED, allow=GUARDED, **more)


async def test_stranger_is_denied_even_what_is_stored(start_guarding, origin):
    proxy = await start_guarding(allow_destination="127.0.0.1")
    await proxy.fetch(origin.url, source=TRUSTED)
    client = await proxy.connect(STRANGER)
    got = await client.fetch(origin.url)
    assert (got.status, b"127.0.0.3 may not use this proxy" in got.body) == (403, True)
    assert await client.is_closed()
    assert await proxy.logged(2) == ["TCP_MISS/200", "TCP_DENIED/403"]


@pytest.mark.parametrize("host", ["127.0.0.1", "site.test", "twice.test", "[::ffff:127.0.0.1]"])
async def test_guarded_client_cannot_reach_loopback(start_guarding, origin, host):
    proxy = await start_guarding(connect_ports=origin.port)
    proxy.resolver.addresses["twice.test"] = ["127.0.0.1", "127.0.0.1"]
    authority = f"{host}:{origin.port}"
    assert (await proxy.fetch(f"http://{authority}/", source=GUARDED)).status == 403
    assert (await proxy.fetch(authority, method="CONNECT", source=GUARDED)).status == 403
    assert await proxy.logged(2) == ["TCP_DENIED/403"] * 2
    assert origin.visits == []


async def test_neither_a_hit_nor_a_pooled_connection_gets_round_the_guard(start_guarding, origin):
    proxy = await start_guarding()
    url = f"http://site.test:{origin.port}/"
    await proxy.fetch(url, source=TRUSTED)
    assert (await proxy.fetch(url, source=GUARDED)).status == 403
    assert (await proxy.fetch(url, "Cache-Control: only-if-cached", source=GUARDED)).status == 504
    assert (await proxy.fetch(url, source=TRUSTED)).cache_status == "hit; ttl=60"
    assert len(origin.visits) == 1


async def test_forbidden_address_of_a_name_is_skipped(start_guarding, origin, start_origin):
    proxy = await start_guarding(allow_destination="127.0.0.4")
    permitted = await start_origin(host="127.0.0.4")
    permitted.serving = response_bytes(FRESH)
    proxy.resolver.addresses["site.test"] = ["127.0.0.1", "127.0.0.4"]
    url = f"http://site.test:{permitted.port}/"
    with socket.create_server(("127.0.0.1", permitted.port)) as forbidden:
        assert (await proxy.fetch(url, source=GUARDED)).cache_status == "fwd=uri-miss; stored"
        assert select.select([forbidden], [], [], 0)[0] == []
    assert (await proxy.fetch(url, source=GUARDED)).cache_status == "hit; ttl=60"


@pytest.mark.parametrize("widened", [False, True])
async def test_connect_ports(start_guarding, origin, widened):
    more = {"connect_ports": "1024-65535"} if widened else {}
    proxy = await start_guarding(allow_destination="127.0.0.1", **more)
    for source, allowed in ((GUARDED, widened), (TRUSTED, True)):
        client = await proxy.connect(source)
        client.send(request_bytes(origin.authority, method="CONNECT"))
        assert (await client.raw_head()).split()[1] == (b"200" if allowed else b"403")


@pytest.mark.parametrize("widened", [False, True])
async def test_admin_port(start_guarding, widened):
    proxy = await start_guarding(allow_destination="127.0.0.1", allow_admin_port=widened)
    url = f"http://{proxy.admin_address}/healthz"
    assert (await proxy.fetch(url, source=GUARDED)).status == (200 if widened else 403)
    assert (await proxy.fetch(url, source=TRUSTED)).status == 200
