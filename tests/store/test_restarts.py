"""What the disk tier has after a stop and a start."""

import asyncio
import shutil
import sqlite3
import stat
from contextlib import closing
from pathlib import Path

import pytest
from xxhash import xxh3_64_digest

from proxy.store.disk import upkeep
from proxy.store.keys import url_key
from tests.support.messages import CACHED_ONLY, FRESH, TAG, noise, response_bytes
from tests.support.ranges import File
from tests.support.store import bytes_on_disk

FORMAT_1 = Path(__file__).parents[1] / "data/format-1"


def serving_sizes(visit):
    """The path is /SIZE/anything."""
    return response_bytes(FRESH, TAG, body=body_at(visit.path))


def body_at(path):
    return noise(int(path.split("/")[1]), path)


async def held(proxy, origin, paths):
    got = {path: await proxy.fetch(origin.base + path, CACHED_ONLY) for path in paths}
    assert [p for p in paths if got[p].status == 200 and got[p].body != body_at(p)] == []
    return [path for path in paths if got[path].status == 200]


@pytest.mark.parametrize(
    ("size", "second_hit"),
    [(0, "MEM_HIT"), (1000, "MEM_HIT"), (500_000, "MEM_HIT"), (3_000_000, "HIT")],
)
async def test_object_is_a_disk_hit_and_then_hot(restart, origin, clock, size, second_hit):
    origin.serving, url = serving_sizes, f"{origin.base}/{size}"
    await (await restart()).fetch(url)
    clock.now += 10
    proxy = await restart()
    for _ in range(2):
        hit = await proxy.fetch(url)
        assert (hit.body == body_at(f"/{size}"), hit["Age"], hit["ETag"]) == (True, "10", '"v1"')
    assert await proxy.logged(2) == ["TCP_HIT/200", f"TCP_{second_hit}/200"]


async def test_variants_updates_and_invalidations_last(restart, origin, clock):
    proxy, other = await restart(), origin.base + "/other"
    origin.serving = lambda visit: response_bytes(
        FRESH, TAG, "Vary: X-Lang", body=visit.headers.get("x-lang", "").encode() * 30_000
    )
    for url, language in [(origin.url, "en"), (origin.url, "de"), (other, "en")]:
        await proxy.fetch(url, f"X-Lang: {language}")
    await proxy.fetch(other, method="POST")
    clock.now += 61
    origin.serving = response_bytes(TAG, "X-New: 1", status=304)
    await proxy.fetch(origin.url, "X-Lang: de")

    proxy, any_age = await restart(), CACHED_ONLY + ", max-stale"
    german = await proxy.fetch(origin.url, "X-Lang: de", CACHED_ONLY)
    assert (german.body, german["X-New"]) == (b"de" * 30_000, "1")
    assert (await proxy.fetch(origin.url, "X-Lang: en", any_age)).body == b"en" * 30_000
    assert (await proxy.fetch(other, "X-Lang: en", any_age)).status == 504


async def test_stored_source_still_keeps_guarded_clients_out(restart, origin):
    origin.serving = response_bytes(FRESH)
    await (await restart()).fetch(origin.url)
    proxy = await restart(trust_loopback=False, allow="127.0.0.1")
    assert (await proxy.fetch(origin.url)).status == 403


@pytest.mark.parametrize("first", ["lru", "gamma-lru:gamma=0.9"])
@pytest.mark.parametrize("second", ["lru", "gamma-lru"])
async def test_smaller_bound_keeps_what_ranked_highest(restart, origin, cache_dir, first, second):
    origin.serving = serving_sizes
    paths = [f"/100000/{number}" for number in range(30)]
    favourites = paths[:25:5]
    proxy = await restart(policy=first)
    for path in paths + favourites * 3:
        await proxy.fetch(origin.base + path)
    proxy = await restart(policy=second, disk="760KiB")
    assert await held(proxy, origin, paths) == favourites
    await restart(policy=second, disk="760KiB")
    assert bytes_on_disk(cache_dir) <= 760 * 1024


async def test_order_is_saved_while_the_proxy_runs(restart, origin, cache_dir, monkeypatch):
    monkeypatch.setattr(upkeep, "SECONDS_BETWEEN_SAVES", 0.01)
    origin.serving, order = serving_sizes, cache_dir / "store/order"
    proxy = await restart()
    await proxy.fetch(origin.base + "/10")
    while not (order.exists() and url_key(f"{origin.base}/10".encode()) in order.read_bytes()):
        assert await proxy.metric("disk_degraded") == 0


@pytest.mark.parametrize("with_checksum", [False, True])
async def test_damaged_order_is_ignored(restart, origin, cache_dir, with_checksum):
    origin.serving, paths = serving_sizes, [f"/10/{number}" for number in range(5)]
    proxy = await restart()
    for path in paths:
        await proxy.fetch(origin.base + path)
    await restart(disk=0)
    order = cache_dir / "store/order"
    damaged = order.read_bytes()[:43] + b"\xff"
    order.write_bytes(damaged + xxh3_64_digest(damaged) * with_checksum)
    assert await held(await restart(), origin, paths) == paths


@pytest.fixture
def restart_slowly(restart, monkeypatch):
    """Gives the proxy, and the event that lets its loading finish."""
    scanned, go_on, saved_order = asyncio.Event(), asyncio.Event(), upkeep.saved_order

    async def slowly(*arguments):
        scanned.set()
        await go_on.wait()
        return await saved_order(*arguments)

    async def start(**settings):
        monkeypatch.setattr(upkeep, "saved_order", slowly)
        proxy = await restart(loaded=False, **settings)
        await scanned.wait()
        return proxy, go_on

    return start


async def test_object_requested_during_the_load_keeps_its_count(restart, restart_slowly, origin):
    origin.serving, settings = serving_sizes, {"policy": "lfu", "disk": "1MiB"}
    proxy, popular = await restart(**settings), "/100000/popular"
    for _ in range(6):
        await proxy.fetch(origin.base + popular)
    proxy, go_on = await restart_slowly(**settings)
    await proxy.fetch(origin.base + popular)
    go_on.set()
    await proxy.until("store_loading", 0)
    for number in range(80):
        await proxy.fetch(f"{origin.base}/100000/{number // 4}")
    assert await held(proxy, origin, [popular, "/100000/0"]) == [popular]


async def test_requests_are_served_while_the_index_loads(restart, restart_slowly, origin):
    origin.serving, paths = serving_sizes, ["/10/hit", "/50000/deleted", "/10/idle", "/10/new"]
    proxy = await restart()
    for path in paths[:3]:
        await proxy.fetch(origin.base + path)
    proxy, go_on = await restart_slowly()
    assert await held(proxy, origin, paths[:1]) == paths[:1]
    await proxy.fetch(origin.base + paths[1], method="DELETE")
    await proxy.fetch(origin.base + paths[3])
    assert await proxy.metric("store_loading") == 1
    go_on.set()
    await proxy.until("store_loading", 0)
    assert await proxy.metric("store_objects disk") == 3
    assert await held(proxy, origin, paths) == [paths[0], *paths[2:]]
    assert await held(await restart(), origin, paths) == [paths[0], *paths[2:]]


async def test_files_are_private_and_hold_no_credentials(restart, origin, cache_dir):
    origin.serving = response_bytes(
        "Cache-Control: public, max-age=60",
        "Vary: Cookie",
        "Set-Cookie: s3cret",
        body=bytes(99_000),
    )
    await restart()
    proxy = await restart()
    await proxy.fetch(origin.url, "Cookie: s3cret", "Authorization: s3cret")
    paths = [cache_dir, *cache_dir.rglob("*")]
    assert {"index.sqlite-wal", "order", "bodies"} < {path.name for path in paths}
    assert {stat.S_IMODE(path.stat().st_mode) for path in paths} == {0o600, 0o700}
    await restart(disk=0)
    content = b"".join(path.read_bytes() for path in cache_dir.rglob("*") if path.is_file())
    assert (b"Vary: Cookie" in content, b"s3cret" in content) == (True, False)


async def test_store_of_format_1_opens_whole(restart, cache_dir):
    shutil.copytree(FORMAT_1, cache_dir)
    proxy = await restart()
    for path, fields, body in [
        ("small", [], b"small"),
        ("file", [], b"file" * 9000),
        ("varying", ["Accept-Language: de"], b"de"),
        ("varying", ["Accept-Language: en"], b"en"),
        ("part", ["Range: bytes=3-4"], b"34"),
    ]:
        got = await proxy.fetch(f"http://site.test/{path}", CACHED_ONLY, *fields)
        assert (got.body, got["ETag"], got.cache_status) == (body, '"v1"', "hit; ttl=60")


async def test_format_1_becomes_format_2_with_its_first_change(restart, origin, cache_dir):
    shutil.copytree(FORMAT_1, cache_dir)
    origin.serving = File(1000)
    await (await restart()).fetch(origin.url, "Range: bytes=5-9")
    proxy = await restart()
    for url in (origin.url, "http://site.test/file"):
        assert (await proxy.fetch(url, CACHED_ONLY, "Range: bytes=6-7")).status == 206
    with closing(sqlite3.connect(cache_dir / "store/index.sqlite")) as index:
        assert index.execute("PRAGMA user_version").fetchone() == (2,)


async def test_format_2_opens_whole(restart, cache_dir):
    shutil.copytree(FORMAT_1.with_name("format-2"), cache_dir)
    proxy, url = await restart(), "http://site.test/gaps"
    assert (await proxy.fetch("http://site.test/small", CACHED_ONLY)).body == b"small"
    for wanted, body in [("4-11", b"part" * 2), ("5000-5099", b"part" * 25)]:
        assert (await proxy.fetch(url, CACHED_ONLY, f"Range: bytes={wanted}")).body == body
    assert (await proxy.fetch(url, CACHED_ONLY, "Range: bytes=4-12")).status == 504
