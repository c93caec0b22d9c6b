import asyncio

import pytest

from tests.support.messages import CACHED_ONLY, FRESH, request_bytes, response_bytes


@pytest.mark.parametrize(
    ("setting", "limit", "status", "request_of"),
    [
        ("max_header_fields", 5, 431, lambda url, n: request_bytes(url, *["A: b"] * (n - 1))),
        ("max_url_size", 2000, 414, lambda url, n: request_bytes(url.ljust(n, "a"))),
    ],
)
async def test_request_at_a_limit_passes_and_one_past_it_is_refused(
    start_proxy, origin, setting, limit, status, request_of
):
    proxy, origin.serving = await start_proxy(**{setting: limit}), response_bytes()
    client = await proxy.connect()
    client.send(request_of(origin.url, limit) + request_of(origin.url, limit + 1))
    at, past = await client.response(), await client.response()
    assert (at.status, past.status, setting.encode() in past.body) == (200, status, True)
    assert len(origin.visits) == 1


async def test_request_with_too_many_ranges_gets_the_whole(start_proxy, origin):
    proxy, origin.serving = await start_proxy(max_ranges=2), response_bytes(FRESH)
    for ranges, status in [("0-0,1-1,2-2", 200), ("0-0,1-1", 206), ("0-0,1-1,2-2", 200)]:
        assert (await proxy.fetch(origin.url, f"Range: bytes={ranges}")).status == status


async def test_origins_header_has_the_same_limit(start_proxy, origin):
    origin.serving = response_bytes(*["A: b"] * 20)
    assert (await (await start_proxy(max_header_fields=10)).fetch(origin.url)).status == 502


async def test_pipelining_past_the_limit_is_refused_after_the_answers(start_proxy, origin):
    proxy, origin.serving = await start_proxy(max_pipelined=70), response_bytes(FRESH)
    client = await proxy.connect()
    for depth, last in [(70, 200), (70, 200), (71, 429)]:
        client.send(request_bytes(origin.url) * depth)
        statuses = [(await client.response()).status for _ in range(depth)]
        assert statuses == [200] * (depth - 1) + [last]
    assert await client.is_closed()


async def test_deep_pipeline_lets_other_clients_through(proxy, prime, origin):
    await prime(FRESH)
    greedy, other = await proxy.connect(), await proxy.connect()
    for client in (greedy, other):
        await client.fetch(origin.url)
    greedy.send(request_bytes(origin.url) * 500)
    await other.fetch(origin.url, method="HEAD")
    methods = [(await proxy.log_line()).split()[5] for _ in range(504)]
    assert methods.index("HEAD") < 200


async def test_one_client_cannot_take_every_connection(start_proxy, origin):
    proxy, origin.serving = await start_proxy(max_client_connections=2), response_bytes()
    first, _, third = [await proxy.connect() for _ in range(3)]
    refused = await third.response()
    assert (refused.status, b"max_client_connections" in refused.body) == (429, True)
    assert (await proxy.fetch(origin.url, source="127.0.0.2")).status == 200
    first.leave()
    await proxy.until("client_connections", 2)
    assert (await proxy.fetch(origin.url)).status == 200


async def test_oldest_variant_makes_way(start_proxy, origin):
    proxy, origin.serving = await start_proxy(max_variants=2), response_bytes(FRESH, "Vary: A")
    for value in "123":
        await proxy.fetch(origin.url, f"A: {value}")
    held = [(await proxy.fetch(origin.url, f"A: {value}", CACHED_ONLY)).status for value in "123"]
    assert held == [504, 200, 200]


@pytest.mark.parametrize("short", ["header_timeout", "idle_timeout"])
async def test_header_and_idle_timeouts_are_apart(start_proxy, origin, short):
    proxy, origin.serving = await start_proxy(**{short: "300ms"}), response_bytes()
    stalled, whole = await proxy.connect(), request_bytes(origin.url)
    stalled.send(whole[:10])
    idle = await proxy.connect()
    if short == "header_timeout":
        assert (await stalled.response()).status == 408
        assert (await idle.fetch(origin.url)).status == 200
    else:
        assert await idle.is_closed()
        stalled.send(whole[10:])
        assert (await stalled.response()).status == 200


async def test_idle_origin_connections_are_bounded_and_expire(proxy, origin, monkeypatch):
    monkeypatch.setattr("proxy.upstream.idle.MAX_IDLE_CONNECTIONS", 2)
    monkeypatch.setattr("proxy.upstream.idle.MAX_IDLE_SECONDS", 0.5)
    clients = [await proxy.ask(f"{origin.base}/{number}") for number in range(4)]
    visits = [await origin.next_visit() for _ in clients]
    for visit in visits:
        visit.send(response_bytes())
    await asyncio.gather(*(client.response() for client in clients))
    assert await proxy.metric("upstream_connections idle") <= 2
    assert await asyncio.gather(*(visit.until_closed() for visit in visits)) == [b""] * 4
    assert await proxy.metric("upstream_connections idle") == 0
