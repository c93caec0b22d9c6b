"""Each thing that can go wrong with the disk, and what clients see of it."""

import errno
import os
import random
import shutil
import sqlite3
from contextlib import closing

import h11
import pytest

from proxy.store.disk import draft, file_body
from proxy.store.disk.database import Database
from proxy.store.disk.folder import Folder, FolderBusyError
from proxy.store.health import PAUSE_SECONDS
from tests.support.messages import CACHED_ONLY, FRESH, TAG, noise, response_bytes

BODY = noise(3_000_000)


def alter(path, offset):
    with path.open("r+b") as file:
        file.seek(offset)
        byte = file.read(1)[0]
        file.seek(offset)
        file.write(bytes([byte ^ 1]))


DAMAGE = {
    "truncated": lambda path: os.truncate(path, path.stat().st_size - 1),
    "extended": lambda path: os.truncate(path, path.stat().st_size + 1),
    "altered": lambda path: alter(path, path.stat().st_size - 1),
    "missing": lambda path: path.unlink(),
}


def body_files(cache_dir):
    return list(cache_dir.glob("store/bodies/*"))


def change_index(cache_dir, statement):
    with closing(sqlite3.connect(cache_dir / "store/index.sqlite", isolation_level=None)) as index:
        index.execute(statement)


@pytest.mark.parametrize("damage", DAMAGE)
@pytest.mark.parametrize("size", [100_000, len(BODY)])
async def test_damaged_file_is_refetched(restart, origin, cache_dir, caplog, damage, size):
    origin.serving = response_bytes(FRESH, TAG, body=BODY[:size])
    await (await restart()).fetch(origin.url)
    proxy, [file] = await restart(), body_files(cache_dir)
    DAMAGE[damage](file)
    assert [(await proxy.fetch(origin.url)).body == BODY[:size] for _ in range(2)] == [True] * 2
    assert (await proxy.logged(2))[0] == "TCP_SWAPFAIL_MISS/200"
    assert [visit.headers.get("if-none-match") for visit in origin.visits] == [None, None]
    assert await proxy.metric("disk_errors_total damaged-object") == 1
    assert file.name in caplog.messages[0]


async def test_file_that_changes_after_a_hit_is_verified_again(restart, origin, cache_dir):
    origin.serving = response_bytes(FRESH, body=BODY)
    proxy = await restart()
    for _ in range(2):
        await proxy.fetch(origin.url)
    alter(body_files(cache_dir)[0], 1_500_000)
    assert (await proxy.fetch(origin.url)).body == BODY
    assert (await proxy.logged(3))[1:] == ["TCP_HIT/200", "TCP_SWAPFAIL_MISS/200"]


async def test_file_found_damaged_after_a_304_is_refetched(restart, origin, cache_dir):
    origin.serving = lambda visit: response_bytes(
        "Cache-Control: no-cache",
        TAG,
        status=304 if "if-none-match" in visit.headers else 200,
        body=BODY,
    )
    proxy = await restart(memory=0)
    await proxy.fetch(origin.url)
    body_files(cache_dir)[0].unlink()
    assert (await proxy.fetch(origin.url)).body == BODY
    assert ((await proxy.logged(2))[1], len(origin.visits)) == ("TCP_SWAPFAIL_MISS/200", 3)


async def test_damage_beyond_the_advance_check_cuts_the_response_before_it(
    restart, origin, cache_dir, monkeypatch
):
    monkeypatch.setattr(file_body, "BLOCKS_VERIFIED_IN_ADVANCE", 1)
    body = noise(10_000_000)
    origin.serving = response_bytes(FRESH, body=body)
    proxy = await restart()
    await proxy.fetch(origin.url)
    alter(body_files(cache_dir)[0], 9_000_000)
    client, received = await proxy.ask(origin.url), b""
    await client.head()
    with pytest.raises(h11.RemoteProtocolError):
        while data := await client.some_body():
            received += data
    assert body.startswith(received)
    assert (await proxy.fetch(origin.url)).body == body
    assert (await proxy.logged(3))[1:] == ["TCP_HIT_ABORTED/200", "TCP_MISS/200"]


@pytest.mark.parametrize(
    "statement",
    [
        "UPDATE responses SET data = x'00626f64'",
        "UPDATE responses SET record = CAST(replace(record, 'max-age', 'MAX-AGE') AS BLOB)",
        "UPDATE responses SET data = 7",
        "UPDATE objects SET file = '../order'",
        "DELETE FROM responses",
    ],
)
async def test_damaged_row_is_refetched(restart, origin, cache_dir, statement):
    origin.serving = response_bytes(FRESH)
    await (await restart()).fetch(origin.url)
    proxy = await restart()
    change_index(cache_dir, statement)
    assert [(await proxy.fetch(origin.url)).body for _ in range(2)] == [b"body"] * 2
    assert await proxy.logged(2) == ["TCP_SWAPFAIL_MISS/200", "TCP_MEM_HIT/200"]
    await proxy.fetch(origin.url, method="DELETE")
    assert (cache_dir / "store/order").exists()


@pytest.mark.parametrize("damage", ["noise", "half", "page", "foreign"])
async def test_damaged_index_is_set_aside(restart, origin, cache_dir, caplog, damage):
    origin.serving = response_bytes(FRESH, body=BODY)
    await (await restart()).fetch(origin.url)
    await restart(disk=0)
    index = cache_dir / "store/index.sqlite"
    content = index.read_bytes()
    damaged = {
        "noise": noise(len(content)),
        "half": content[: len(content) // 2],
        "page": content[:-4096] + noise(4096),
        "foreign": content[:68] + b"else" + content[72:],
    }[damage]
    index.write_bytes(damaged)
    [orphan] = body_files(cache_dir)

    proxy = await restart()
    assert (await proxy.fetch(origin.url)).body == BODY
    assert await proxy.metric("disk_errors_total damaged-index") == 1
    assert index.with_suffix(".sqlite.damaged").read_bytes() == damaged
    assert "index.sqlite.damaged" in caplog.messages[0]
    while orphan.exists():
        await proxy.metrics()
    await proxy.fetch(origin.url)
    assert (await (await restart()).fetch(origin.url, CACHED_ONLY)).body == BODY


@pytest.mark.parametrize("seed", range(12))
async def test_no_damage_to_the_index_gives_a_wrong_response(restart, origin, cache_dir, seed):
    bodies = {f"/{number}": noise(number**3, number) for number in range(40)}
    origin.serving = lambda visit: response_bytes(FRESH, body=bodies[visit.path])
    client = await (await restart()).connect()
    for path in bodies:
        await client.fetch(origin.base + path)
    await restart(disk=0)
    index, draw = cache_dir / "store/index.sqlite", random.Random(seed)
    for _ in range(20):
        # The tables' structure is in the first pages.
        alter(index, draw.randrange(100, draw.choice([6 * 4096, index.stat().st_size])))
    client = await (await restart()).connect()
    for path in [*bodies] * 2:
        assert (await client.fetch(origin.base + path)).body == bodies[path]


async def test_orphans_are_cleared_and_other_files_left(restart, origin, cache_dir):
    origin.serving = response_bytes(FRESH, body=BODY)
    await (await restart()).fetch(origin.url)
    [stored] = body_files(cache_dir)
    orphan, other = stored.with_name("0" * 32), stored.with_name("notes.txt")
    for path in (orphan, other):
        path.write_text("x")
    proxy = await restart()
    while orphan.exists():
        await proxy.metrics()
    assert set(body_files(cache_dir)) == {stored, other}


@pytest.mark.parametrize("number", [errno.ENOSPC, errno.EROFS])
async def test_failing_disk_degrades_to_proxying_and_recovers(
    restart, origin, clock, caplog, monkeypatch, number
):
    def refuse(path):
        raise OSError(number, os.strerror(number))

    origin.serving, earlier = response_bytes(FRESH, body=BODY), origin.base + "/earlier"
    proxy = await restart()
    await proxy.fetch(earlier)
    with monkeypatch.context() as patch:
        patch.setattr(draft, "create_private", refuse)
        first, second = [await proxy.fetch(origin.url) for _ in range(2)]
    assert (first.body == BODY, second.body == BODY) == (True, True)
    assert second.cache_status == "fwd=uri-miss; detail=disk-error"
    assert (await proxy.fetch(earlier, CACHED_ONLY)).body == BODY
    assert (await proxy.metric("disk_degraded"), await proxy.metric("disk_errors_total io")) == (
        1,
        1,
    )
    [warning] = caplog.messages
    assert os.strerror(number) in warning

    clock.now += PAUSE_SECONDS
    await proxy.fetch(origin.url)
    await proxy.until("disk_degraded", 0)
    assert (await proxy.fetch(origin.url, CACHED_ONLY)).body == BODY


async def test_invalidation_that_cannot_be_written_is_written_later(restart, origin, monkeypatch):
    def refuse(*arguments):
        raise OSError(errno.ENOSPC, "No space left on device")

    origin.serving = response_bytes(FRESH)
    await (await restart()).fetch(origin.url)
    proxy = await restart()
    with monkeypatch.context() as patch:
        patch.setattr(Database, "_write", refuse)
        assert (await proxy.fetch(origin.url, method="DELETE")).status == 200
        assert (await proxy.fetch(origin.url, CACHED_ONLY)).status == 504
    assert await proxy.metric("disk_degraded") == 1
    assert (await (await restart()).fetch(origin.url, CACHED_ONLY)).status == 504


async def test_folder_that_cannot_be_made_leaves_a_memory_cache(start_proxy, origin, caplog):
    proxy = await start_proxy(cache_dir=f"{os.devnull}/cache")
    origin.serving = response_bytes(FRESH)
    await proxy.fetch(origin.url)
    assert (await proxy.fetch(origin.url, CACHED_ONLY)).body == b"body"
    assert await proxy.metric("disk_degraded") == 1
    assert f"cannot use {os.devnull}/cache: Not a directory" in caplog.messages[0]


@pytest.mark.parametrize("deleted", [".", "store", "store/index.sqlite"])
async def test_store_starts_anew_in_a_deleted_folder(restart, origin, cache_dir, deleted):
    sizes = {"/old": len(BODY), "/small": 10, "/large": len(BODY)}
    origin.serving = lambda visit: response_bytes(FRESH, body=BODY[: sizes[visit.path]])
    proxy = await restart()
    await proxy.fetch(origin.base + "/old")
    proxy = await restart()
    (shutil.rmtree if (cache_dir / deleted).is_dir() else os.unlink)(cache_dir / deleted)
    for path in ("/small", "/large"):
        await proxy.fetch(origin.base + path)
    await proxy.until("store_objects disk", 2)
    with pytest.raises(FolderBusyError):
        Folder(cache_dir)
    proxy = await restart()
    got = [await proxy.fetch(origin.base + path, CACHED_ONLY) for path in sizes]
    assert [each.status for each in got] == [504, 200, 200]
    assert got[2].body == BODY


async def test_file_is_copied_where_sendfile_does_not_work(restart, origin, monkeypatch):
    calls, sendfile = [], os.sendfile

    def works_once(socket, file, offset, count):
        calls.append(offset)
        if len(calls) > 1:
            raise OSError(errno.EINVAL, "Invalid argument")
        return sendfile(socket, file, offset, 1000)

    origin.serving = response_bytes(FRESH, body=BODY)
    proxy = await restart()
    await proxy.fetch(origin.url)
    monkeypatch.setattr(os, "sendfile", works_once)
    assert ((await proxy.fetch(origin.url)).body == BODY, calls) == (True, [0, 1000])


async def test_client_that_stops_reading_a_file_is_dropped(restart, origin):
    origin.serving = response_bytes(FRESH, body=bytes(40_000_000))
    await (await restart()).fetch(origin.url)
    proxy = await restart(client_timeout="100ms")
    await proxy.ask(origin.url)
    assert await proxy.logged() == ["TCP_HIT_TIMEDOUT/200"]
