"""What a full store does, whichever tier the policy governs."""

import pytest

from tests.support.messages import CACHED_ONLY, FRESH, noise, response_bytes


@pytest.fixture(params=["memory", "disk"])
def governed(request):
    return request.param


@pytest.fixture
def start_bounded(start_proxy, governed):
    return lambda size, **settings: start_proxy(**{"disk": 0, governed: size}, **settings)


@pytest.mark.parametrize("policy", ["lru", "gamma-lru", "gamma-lru:curve=paper"])
async def test_full_store_evicts_and_keeps_what_is_popular(start_bounded, governed, origin, policy):
    proxy = await start_bounded("400KiB", policy=policy)
    origin.serving = lambda visit: response_bytes(FRESH, body=visit.path.encode().ljust(9000))
    client = await proxy.connect()
    for number in range(100):
        for path in ("/popular", f"/{number}", f"/{number}"):
            assert (await client.fetch(origin.base + path)).body == path.encode().ljust(9000)
    assert 370 * 1024 < await proxy.metric(f"store_bytes {governed}") <= 400 * 1024
    held = await proxy.metric(f"store_objects {governed}")
    evicted = await proxy.metric(f"store_evictions_total {governed}")
    assert held + evicted == len(origin.visits) < 110


async def test_object_too_large_for_the_store_streams_through(start_bounded, origin):
    proxy = await start_bounded("100KiB")
    origin.serving = lambda visit: response_bytes(FRESH, body=bytes(int(visit.path[1:])))
    await proxy.fetch(origin.base + "/10")
    large = await proxy.fetch(origin.base + "/200000")
    assert (large.body, large.cache_status) == (bytes(200000), "fwd=uri-miss; detail=too-large")
    assert (await proxy.fetch(origin.base + "/10")).cache_status == "hit; ttl=60"


async def test_eviction_does_not_disturb_a_reader(start_bounded, origin):
    proxy = await start_bounded("50MiB", policy="lru")
    bodies = {f"/{number}": noise(20_000_000, number) for number in range(3)}
    origin.serving = lambda visit: response_bytes(FRESH, body=bodies[visit.path])
    await proxy.fetch(origin.base + "/0")
    reader = await proxy.ask(origin.base + "/0")
    await reader.head()
    for path in ("/1", "/1", "/1", "/2"):
        await proxy.fetch(origin.base + path)
    assert (await proxy.fetch(origin.base + "/0", CACHED_ONLY)).status == 504
    assert await reader.rest_of_body() == bodies["/0"]
