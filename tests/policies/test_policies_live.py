"""The proxy and the simulator run the same policies."""

import asyncio
import csv
import io

import pytest

from tests.support.messages import CACHED_ONLY, response_bytes
from tests.support.policies import LIVE_POLICIES
from tests.support.traces import generated, json_of, ratios, trace_of

LASTING = "Cache-Control: max-age=99999"
CAPACITY = 150_000
TRACE = generated(
    requests=500, objects=120, history=10, links=0.3, median_size=2000, size_sigma=0.7
)
ROWS = list(csv.DictReader(io.StringIO(TRACE)))
SIZES = {f"/{row['key']:0>4}": int(row["size"]) for row in ROWS}


def serving_sizes(visit):
    return response_bytes(LASTING, body=bytes(SIZES.get(visit.path, 0)))


async def play(proxy, origin, clock, rows):
    """The number of hits."""
    client, start, visits = await proxy.connect(), clock.now, len(origin.visits)
    for row in rows:
        clock.now = start + float(row["time"])
        referrer = [f"Referer: {origin.base}/{row['referrer']:0>4}"] * bool(row["referrer"])
        await client.fetch(f"{origin.base}/{row['key']:0>4}", *referrer)
    return len(rows) - (len(origin.visits) - visits)


@pytest.mark.parametrize("policy", [*LIVE_POLICIES, "auto"])
async def test_proxy_gets_the_simulators_hits(start_proxy, origin, clock, policy):
    origin.serving = serving_sizes
    probe = await start_proxy(disk=0)
    await probe.fetch(origin.base + "/none")
    overhead = int(await probe.metric("store_bytes memory"))
    hits = await play(
        await start_proxy(disk=0, memory=CAPACITY, policy=policy), origin, clock, ROWS
    )
    # The clock stands still during a fetch, so the proxy measures no latency.
    timed = TRACE.replace("\n", ",0.0001\n").replace("referrer,0.0001", "referrer,latency")
    with trace_of(timed) as trace:
        assert hits == round(ratios(trace, policy, CAPACITY, overhead=overhead).hits * len(ROWS))
        assert hits < round(ratios(trace, policy, 10**9).hits * len(ROWS))


@pytest.mark.parametrize("policy", ["gamma-lru", "sieve", "gds"])
async def test_disk_tier_gets_the_simulators_hits(start_proxy, origin, clock, policy):
    origin.serving, probe, charges = serving_sizes, await start_proxy(disk="400KiB"), {}
    empty = await probe.metric("store_bytes disk")
    for path in SIZES:
        await probe.fetch(origin.base + path)
        charges[path] = await probe.metric("store_bytes disk") - empty
        await probe.fetch(origin.base + path, method="DELETE")
    hits = await play(await start_proxy(disk="400KiB", policy=policy), origin, clock, ROWS)
    lines = [f"{row['key']},{charges['/' + row['key'].zfill(4)]:.0f}\n" for row in ROWS]
    with trace_of("key,size\n" + "".join(lines)) as trace:
        assert hits == round(ratios(trace, policy, 400 * 1024 - int(empty)).hits * len(ROWS))


async def test_simulator_reads_the_proxys_own_log(proxy, origin, clock):
    origin.serving = serving_sizes
    hits = await play(proxy, origin, clock, ROWS)
    log = "".join([await proxy.log_line() for _ in ROWS])
    [row] = json_of("simulate", "-", "--policy", "lru", "--size", "100%", stdin=log)
    assert (row["requests"], row["hit_ratio"]) == (len(ROWS), hits / len(ROWS))


async def test_objects_of_a_slow_origin_are_kept(start_proxy, start_origin, clock):
    def slowly(visit):
        clock.now += 2
        return response_bytes(LASTING)

    proxy = await start_proxy(disk=0, memory="20KiB", policy="gd-hyb")
    slow, quick = await start_origin(), await start_origin()
    slow.serving, quick.serving = slowly, response_bytes(LASTING)
    for url in [slow.url, *(f"{quick.base}/{number}" for number in range(60))]:
        await proxy.fetch(url)
    assert (await proxy.fetch(slow.url, CACHED_ONLY)).status == 200
    assert (await proxy.fetch(quick.base + "/0", CACHED_ONLY)).status == 504


@pytest.mark.parametrize(("page", "status"), [("/page", 200), ("/other", 504)])
async def test_uncacheable_page_protects_the_variants_it_links_to(
    start_proxy, origin, page, status
):
    def serve(visit):
        control = "Cache-Control: no-store" if visit.path in ("/page", "/other") else LASTING
        return response_bytes(control, "Vary: Accept-Encoding", body=bytes(10_000))

    origin.serving, proxy = serve, await start_proxy(disk=0, memory=40_000, policy="gd-active-2")
    await proxy.fetch(origin.base + "/s", f"Referer: {origin.base.upper()}/page")
    for path in ("/1", "/2", page, "/3"):
        await proxy.fetch(origin.base + path)
    assert (await proxy.fetch(origin.base + "/s", CACHED_ONLY)).status == status


async def test_newcomer_is_turned_away_unless_a_crowd_waits_for_it(start_proxy, origin):
    proxy = await start_proxy(disk=0, memory=30_000, policy="gdsf")
    origin.serving, large = response_bytes(LASTING), response_bytes(LASTING, body=bytes(9000))
    for number in range(18):
        await proxy.fetch(f"{origin.base}/{number}")
    origin.serving = large
    assert (await proxy.fetch(origin.url)).cache_status == "fwd=uri-miss; detail=not-admitted"
    origin.serving = None
    clients = [await proxy.ask(origin.url) for _ in range(3)]
    await proxy.until("waiting_requests", 2)
    (await origin.next_visit()).finish(large)
    got = await asyncio.gather(*(client.response() for client in clients))
    assert ["; stored" in response.cache_status for response in got] == [True] * 3


async def test_counts_survive_a_restart(restart, origin):
    origin.serving = response_bytes(LASTING, body=bytes(100_000))
    proxy = await restart(policy="lfu", disk="1MiB")
    for _ in range(4):
        await proxy.fetch(origin.url)
    proxy = await restart(policy="lfu", disk="1MiB")
    for number in range(20):
        for _ in range(3):
            await proxy.fetch(f"{origin.base}/{number}")
    assert (await proxy.fetch(origin.url, CACHED_ONLY)).status == 200
    assert (await proxy.fetch(origin.base + "/0", CACHED_ONLY)).status == 504


@pytest.mark.parametrize("policy", ["auto", "gamma-lru"])
async def test_new_work_in_a_full_cache_is_fetched_once_even_across_a_restart(
    restart, origin, policy
):
    async def fetched(name, files, size=32_000):
        origin.serving = response_bytes(LASTING, body=bytes(size))
        client, visits = await proxy.connect(), len(origin.visits)
        for number in range(files):
            await client.fetch(f"{origin.base}/{name}{number}")
        return len(origin.visits) - visits

    proxy = await restart(policy=policy, disk="2MiB")
    for build in "aaabbbcccdddeee":
        await fetched(build, 12)
    assert await fetched("new", 6) == 6
    proxy = await restart(policy=policy, disk="2MiB")
    assert [await fetched("new", 12) for _ in range(2)] == [6, 0]
    assert [await fetched("file", 1, 400_000) for _ in range(2)] == [1, 0]


async def test_counts_pass_from_the_former_default_to_auto(restart, origin):
    origin.serving = response_bytes(LASTING, body=bytes(100_000))
    proxy = await restart(policy="gamma-lru:gamma=1:remember=8", disk="1MiB")
    for name in "aaaabcdefg":
        await proxy.fetch(f"{origin.base}/{name}")
    proxy = await restart(policy="auto", disk="1MiB")
    for number in range(6):
        await proxy.fetch(f"{origin.base}/{number}")
    held = [(await proxy.fetch(f"{origin.base}/{name}", CACHED_ONLY)).status for name in "ab"]
    assert held == [200, 504]
