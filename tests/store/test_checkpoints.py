"""The index's log is copied and synced without holding up lookups, and stays within its bound."""

import asyncio
import threading
from contextlib import closing

import pytest

from proxy.store.disk import database
from proxy.store.disk.changes import Row
from proxy.store.disk.write_ahead import checkpoint_apart, log_size
from tests.support.messages import CACHED_ONLY, FRESH, noise, response_bytes

LIMIT = 64 * 1024


async def test_disk_hit_does_not_wait_for_a_sync(start_proxy, origin, monkeypatch):
    began, may_end = threading.Event(), threading.Event()

    def checkpoint_slowly(path):
        began.set()
        may_end.wait(30)
        may_end.set()
        return checkpoint_apart(path)

    proxy = await start_proxy(memory=0, disk="4MiB")
    origin.serving = lambda visit: response_bytes(FRESH, body=noise(10_000, visit.path))
    await proxy.fetch(origin.url)
    await proxy.until_written()
    monkeypatch.setattr(database, "checkpoint_apart", checkpoint_slowly)
    for number in range(20):
        await proxy.fetch(f"{origin.base}/{number}")
    assert await asyncio.to_thread(began.wait, 30)
    got = await proxy.fetch(origin.url, CACHED_ONLY)
    assert (got.body == noise(10_000, "/a"), may_end.is_set()) == (True, False)
    may_end.set()
    newest = await proxy.fetch(f"{origin.base}/19", CACHED_ONLY)
    assert newest.body == noise(10_000, "/19")


@pytest.mark.parametrize("mode", ["NORMAL", "EXCLUSIVE"])
def test_log_is_bounded_with_or_without_a_second_connection(tmp_path, monkeypatch, mode):
    open_in, path = database.Database._open, tmp_path / "an index? 100%"
    monkeypatch.setattr(database.Database, "_open", lambda self, _: open_in(self, mode))
    with closing(database.Database(path, LIMIT)) as index:
        sizes = []
        for number in range(100):
            index.apply([Row(bytes([number]) * 12, 1, None, b"", b"", noise(10_000))], set())
            sizes.append(log_size(path))
        assert LIMIT < max(sizes) < 2 * LIMIT
        assert checkpoint_apart(path) == (mode == "NORMAL")
