"""The history and the lifetime's totals, across restarts."""

import asyncio
from itertools import pairwise

import pytest

from proxy.observe import history
from proxy.observe.history import HISTORY_FORMAT, SECONDS_KEPT, Point, Totals, thinned
from proxy.store.disk.hints import write_hint
from tests.support.messages import FRESH, NOW, response_bytes

DAY = 86400


async def ask(proxy, origin, times):
    origin.serving = response_bytes("Cache-Control: max-age=99999999")
    for _ in range(times):
        await proxy.fetch(origin.url)
    return await proxy.api("status")


async def ratios(proxy, seconds=DAY):
    points = (await proxy.api("traffic", params={"seconds": seconds}))["history"]
    return [(each["time"] - NOW, each["hit_ratio"]) for each in points if each["hit_ratio"]]


async def test_totals_and_chart_outlast_restarts(restart, origin, clock):
    first = await ask(await restart(), origin, 2)
    clock.now += 10
    await restart(disk=0)
    clock.now += 3 * DAY
    second = await ask(proxy := await restart(), origin, 3)
    lifetime = second["lifetime"]
    assert (second["hits"], lifetime["hits"], lifetime["since"]) == (3, 4, NOW)
    assert lifetime["bytes_saved"] == first["bytes_saved"] + second["bytes_saved"]
    assert await ratios(proxy) == [(3 * DAY + 10, 1)]
    assert await ratios(proxy, 7 * DAY) == [(10, 0.5), (3 * DAY + 10, 1)]
    await proxy.api("traffic", status=400, params={"seconds": "1e9"})

    clock.now -= 9 * DAY
    proxy = await restart()
    assert ((await proxy.api("status"))["lifetime"], await ratios(proxy)) == (lifetime, [])


async def test_it_is_saved_while_it_runs(restart, origin, cache_dir, monkeypatch):
    monkeypatch.setattr(history, "SECONDS_BETWEEN_POINTS", 0.001)
    await ask(await restart(), origin, 2)
    while not history.read_history(cache_dir, NOW).totals.hits:  # noqa: ASYNC110
        await asyncio.sleep(0.01)


@pytest.mark.parametrize(
    ("first_line", "content", "hits"),
    [
        (b"gammaproxy history 1\n", b'"totals":[7,1,2,3,4],"points":[[5,[7,1,2,3,4],0.1]]}', 7),
        (b"gammaproxy history 2\n", b'"totals":[7,1,2,3,4],"points":[]}', 0),
        (HISTORY_FORMAT, b'"totals":"many","points":[]}', 0),
        (None, b'"totals":[7,1,2,3,4],"points":[]}', 0),
    ],
)
async def test_format_1_is_read_and_all_else_is_ignored(
    restart, origin, cache_dir, first_line, content, hits
):
    write_hint(file := cache_dir / "store/history", first_line or b"", [b'{"since":5,', content])
    if first_line is None:
        file.write_bytes(HISTORY_FORMAT + file.read_bytes())
    assert (await ask(await restart(), origin, 2))["lifetime"]["hits"] == hits + 1


async def test_file_that_cannot_be_written_harms_nothing(restart, origin, cache_dir):
    (cache_dir / "store/history").mkdir(parents=True)
    origin.serving = response_bytes(FRESH)
    await (await restart()).fetch(origin.url)
    assert (await (await restart()).fetch(origin.url)).cache_status.startswith("hit")


def test_points_are_bounded_and_dense_enough_for_any_span():
    points = []
    for start in range(0, 40 * DAY, DAY // 2):
        points += [Point(time, Totals(), None) for time in range(start, start + DAY // 2, 60)]
        points = thinned(points)
    now = points[-1].time
    assert len(points) < 2500
    assert points[0].time < now - SECONDS_KEPT <= points[1].time
    assert all(b.time - a.time <= max(60, (now - a.time) / 100) for a, b in pairwise(points))
