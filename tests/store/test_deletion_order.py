"""A body's file outlives its row, so a kill at any moment leaves no row without its bytes."""

import asyncio
import sqlite3
from contextlib import closing
from pathlib import Path

import pytest

from proxy.store.disk import index
from tests.support.messages import FRESH, TAG, noise, request_bytes, response_bytes, response_head

BODY = noise(3 << 20)


@pytest.fixture
def rows_with_bytes(cache_dir):
    """The files that a start would now expect to find."""

    def rows_with_bytes():
        query = "SELECT file FROM objects JOIN responses USING (id) WHERE length(data)"
        with closing(sqlite3.connect(cache_dir / "store/index.sqlite")) as database:
            return {name for (name,) in database.execute(query) if name}

    return rows_with_bytes


@pytest.fixture
async def deletions(monkeypatch, rows_with_bytes):
    """For each body that is deleted, whether a row still needed it."""
    deletions, unlink, loop = asyncio.Queue(), Path.unlink, asyncio.get_running_loop()

    def watched(path, **options):
        was_needed = path.parent.name == "bodies" and path.name in rows_with_bytes()
        unlink(path, **options)
        if path.parent.name == "bodies":
            loop.call_soon_threadsafe(deletions.put_nowait, was_needed)

    monkeypatch.setattr(Path, "unlink", watched)
    return deletions


@pytest.mark.parametrize("ending", ["replaced", "changed"])
async def test_dropped_download_loses_its_row_first(
    restart, origin, rows_with_bytes, deletions, monkeypatch, ending
):
    proxy = await restart()
    client = await proxy.connect()
    client.send(request_bytes(origin.url, "Range: bytes=0-199999"))
    first = await origin.next_visit()
    span = f"Content-Range: bytes 0-199999/{len(BODY)}"
    first.send(response_head(FRESH, TAG, span, "Content-Length: 200000", status=206))
    first.send(BODY[:100_000])
    while not rows_with_bytes():  # noqa: ASYNC110
        await asyncio.sleep(0.01)

    monkeypatch.setattr(index, "WRITE_DELAY", 0.5)
    if ending == "replaced":
        origin.serving = response_bytes(FRESH, 'ETag: "v2"', body=b"new")
        await proxy.fetch(origin.url, "Cache-Control: no-cache")
    else:
        span = f"Content-Range: bytes 2000000-2000002/{len(BODY)}"
        origin.serving = response_bytes(FRESH, 'ETag: "v2"', span, status=206, body=b"new")
        await proxy.fetch(origin.url, "Range: bytes=2000000-2000002")
    client.leave()
    first.close()
    assert await deletions.get() is False
