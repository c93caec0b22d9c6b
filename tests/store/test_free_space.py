"""The floor of free space, on a file system of the test's own arithmetic."""

import asyncio
import shutil
from contextlib import suppress
from types import SimpleNamespace

import pytest

from proxy.policies.spec import parse_policy
from proxy.store.disk import space
from proxy.store.floor import parse_floor
from proxy.store.room import Claim, Room
from tests.support.messages import CACHED_ONLY, FRESH, noise, response_bytes
from tests.support.ranges import File

MIB, GIB = 1024**2, 1024**3
BODY = noise(MIB)


@pytest.fixture
def disk(monkeypatch, cache_dir):
    """Of 40 MiB, which the store's files and `others` share."""

    def usage(path=None):
        used = disk.others
        for file in cache_dir.rglob("*"):
            with suppress(FileNotFoundError):
                used += file.stat().st_blocks * 512
        disk.looks += 1
        return SimpleNamespace(total=disk.total, free=max(disk.total - max(used, disk.stuck), 0))

    async def until(condition):
        while not condition():  # noqa: ASYNC110
            await asyncio.sleep(0.01)

    async def settle():
        goal = disk.looks + 10
        await until(lambda: disk.looks > goal)

    disk = SimpleNamespace(total=40 * MIB, others=0, stuck=0, looks=0, until=until, settle=settle)
    disk.free = lambda: usage().free
    monkeypatch.setattr(shutil, "disk_usage", usage)
    monkeypatch.setattr(space, "SECONDS_BETWEEN_LOOKS", 0.005)
    return disk


async def fill(proxy, origin, numbers, body=BODY):
    origin.serving, client = response_bytes(FRESH, body=body), await proxy.connect()
    for number in numbers:
        assert (await client.fetch(f"{origin.base}/{number}")).body == body


@pytest.mark.parametrize(
    ("typed", "total", "within_reach", "floor"),
    [
        ("auto", 500 * GIB, 100 * GIB, 2 * GIB),
        ("auto", 100 * MIB, 100 * MIB, 10 * MIB),
        ("auto", 500 * GIB, 300 * MIB, 150 * MIB),
        ("5GiB", 500 * GIB, 300 * MIB, 5 * GIB),
        (" 12.5% ", 80 * GIB, 0, 10 * GIB),
        (0, 80 * GIB, 0, 0),
    ],
)
def test_floor_in_bytes(typed, total, within_reach, floor):
    assert parse_floor(typed).bytes_of(total, within_reach) == floor
    assert parse_floor(str(parse_floor(typed))) == parse_floor(typed)


@pytest.mark.parametrize("typed", ["100%", "-1%", "nan%", "%", "lots", "-5", True])
def test_wrong_floor_shows_the_forms(typed):
    with pytest.raises(ValueError, match="5GiB, 10%"):
        parse_floor(typed)


@pytest.mark.parametrize("name", ["aged-lfu", "s3-fifo", "lru"])
def test_limited_room_evicts_as_one_of_that_size(name):
    def victims(bound):
        gone = []
        room = Room(parse_policy(name).build(bound, lambda: 0.5), bound, gone.append)
        assert room.limit_to(10_000, 1)
        for step in range(3000):
            key = b"%d" % (step % 40 if step % 3 else step % 170 + step // 1000 * 200)
            room.policy.access(key) if key in room.policy else room.hold(key, 100)
        return gone

    assert victims(10**9) == victims(10_000) != []


def test_room_shrinks_in_steps_and_under_a_claim():
    room = Room(parse_policy("lru").build(1000, lambda: 0.5), 1000, lambda key: None)
    for number in range(8):
        room.hold(b"%d" % number, 100)
    claim = Claim(room)
    assert claim.grow(200)
    assert (room.limit_to(100, 3), room.held) == (False, 700)
    assert (room.limit_to(100, 9), room.held, claim.grow(1)) == (True, 200, False)
    claim.release()
    assert (room.limit_to(5000, 1), room.free) == (True, 1000)


async def test_store_yields_to_others_and_grows_back(restart, origin, disk, caplog):
    proxy = await restart(min_free="25%", policy="lru")
    await fill(proxy, origin, range(35))
    assert 10 * MIB <= disk.free() < 14 * MIB

    disk.others = 20 * MIB
    await disk.until(lambda: disk.free() >= 10 * MIB)
    await disk.settle()
    status = await proxy.api("status")
    [tier, _], free_space = status["tiers"], status["free_space"]
    assert (6 <= tier["objects"] < 10, tier["capacity"]) == (True, 10 * GIB)
    assert free_space["floor"] == await proxy.metric("disk_min_free_bytes") == 10 * MIB
    assert tier["used"] <= free_space["limit"] < 10 * MIB <= await proxy.metric("disk_free_bytes")
    assert (await proxy.fetch(origin.base + "/34", CACHED_ONLY)).body == BODY

    disk.others = 0
    await disk.settle()
    await fill(proxy, origin, range(100, 115))
    assert await proxy.metric("store_objects disk") == tier["objects"] + 15
    assert ["--min-free" in message for message in caplog.messages] == [True]


async def test_bodies_in_the_index_give_their_space_back(restart, origin, disk):
    proxy = await restart(min_free="20MiB")
    for stored in (100, 200):
        # In halves, because an index that is far behind takes no more.
        await fill(proxy, origin, range(stored - 100, stored), BODY[:30_000])
        await proxy.until_written()
    assert await proxy.metric("store_objects disk") == 200
    disk.others = 16 * MIB
    await disk.until(lambda: disk.free() >= 20 * MIB)
    assert 10 < await proxy.metric("store_objects disk") < 140


@pytest.mark.parametrize("asking", [[], ["Range: bytes=0-"]])
async def test_object_beyond_the_limit_evicts_nothing(restart, origin, disk, asking):
    proxy = await restart(min_free="35MiB")
    await disk.settle()
    await fill(proxy, origin, ["small"], b"small")
    origin.serving = file = File(3 * MIB)
    got = await proxy.fetch(origin.url, *asking)
    assert (got.body == file.body, got.cache_status[-16:]) == (True, "detail=disk-full")
    assert await proxy.metric("store_objects disk") == 1


async def test_space_that_is_freed_late_is_not_evicted_again(restart, origin, disk, monkeypatch):
    monkeypatch.setattr(space, "SECONDS_TO_BE_FREED", 1000)
    proxy = await restart(min_free="16MiB")
    await fill(proxy, origin, range(10))
    disk.stuck = 25 * MIB
    await disk.settle()
    await disk.settle()
    assert await proxy.metric("store_objects disk") == 7


async def test_start_on_a_fuller_disk_keeps_the_top_of_the_order(restart, origin, disk):
    await fill(await restart(policy="lru"), origin, range(10))
    await restart(disk=0)
    disk.others = 29 * MIB
    proxy = await restart(policy="lru")
    await disk.until(lambda: disk.free() >= 4 * MIB)
    got = [await proxy.fetch(f"{origin.base}/{number}", CACHED_ONLY) for number in (0, 5, 9)]
    assert [each.status for each in got] == [504, 200, 200]


@pytest.mark.parametrize(("min_free", "total"), [(0, 40 * MIB), ("1GiB", 40 * MIB), ("auto", 0)])
async def test_floor_that_is_off_or_senseless_evicts_nothing(
    restart, origin, disk, caplog, min_free, total
):
    disk.total = total
    proxy = await restart(min_free=min_free)
    await fill(proxy, origin, range(3))
    disk.others = 0 if min_free else total
    await disk.settle()
    assert await proxy.metric("store_objects disk") == 3
    assert ("has only 40.0 MiB in all" in caplog.text) == (min_free == "1GiB")
