"""What is stored, by the API and by `gammaproxy list`."""

import asyncio
import json
import shutil
import sqlite3
from contextlib import closing
from pathlib import Path

import aiohttp
import pytest
from click.testing import CliRunner

from proxy.admin import listing
from proxy.cli import main
from proxy.store import inventory
from proxy.store.inventory import Inventory, InventoryError
from tests.support.messages import FRESH, TAG, response_bytes
from tests.support.proxy import TIERS
from tests.support.ranges import File

each_tier = pytest.mark.parametrize("tier", TIERS.values(), ids=TIERS)


@pytest.fixture(autouse=True)
def small_steps(monkeypatch):
    monkeypatch.setattr(inventory, "STEP", 2)


def serving_sizes(visit):
    """The path is /SIZE/anything."""
    size = int(visit.path.split("/")[1])
    return response_bytes(FRESH, TAG, "Vary: A", "Content-Type: a/b", body=bytes(size))


async def store(proxy, origin, *paths, base=None):
    origin.serving, client = serving_sizes, await proxy.connect()
    for path in paths:
        await client.fetch((base or origin.base) + path)


async def listed(proxy, **asked):
    """The same by both routes, as pairs of path and size."""
    objects = (await proxy.api("objects", params=asked))["objects"]
    url = f"http://{proxy.admin_address}/api/objects.jsonl"
    async with aiohttp.request("GET", url, params=asked) as response:
        lines = list(map(json.loads, (await response.text()).splitlines()))
    assert sorted(lines, key=lambda each: (each["bytes"], each["id"]), reverse=True) == objects
    return [("/" + each["url"].split("/", 3)[3], each["bytes"]) for each in objects]


async def command(*words, **options):
    return await asyncio.to_thread(CliRunner().invoke, main, list(map(str, words)), **options)


@each_tier
async def test_largest_come_first_with_the_space_by_host(proxy, origin, clock, tier):
    other = f"site.test:{origin.port}"
    await store(proxy, origin, "/5/a", '/40000/"has_gaps":true\\', "/0/a", "/7/caf\xe9")
    await store(proxy, origin, "/9/a", base=f"http://{other}")
    await proxy.fetch(origin.base + "/5/a", "A: another variant")
    clock.now += 30
    answer = await proxy.api("objects")
    assert [size for _, size in await listed(proxy)] == [40000, 9, 7, 5, 5, 0]
    assert (answer["count"], answer["bytes"], answer["next"]) == (6, 40026, None)
    assert answer["hosts"] == [
        {"host": origin.authority, "bytes": 40017, "count": 5},
        {"host": other, "bytes": 9, "count": 1},
    ]
    assert answer["objects"][1] | {"id": ""} == {
        "url": f"http://{other}/9/a",
        "bytes": 9,
        "total_bytes": 9,
        "host": other,
        "status": 200,
        "media_type": "a/b",
        "age": 30,
        "id": "",
    }
    assert await listed(proxy, host=other.upper()) == [("/9/a", 9)]
    assert await listed(proxy, host="site.test") == []
    assert await listed(proxy, prefix=origin.base + "/7") == [("/7/caf%E9", 7)]
    assert await listed(proxy, prefix=origin.base + "/7", host=other) == []
    assert [size for _, size in await listed(proxy, search="GAPS 400")] == [40000]


async def test_pages_give_each_object_once(proxy, origin):
    await store(proxy, origin, *(f"/{number % 3}/{number}" for number in range(9)))
    pages, after = [], ""
    while after is not None:
        answer = await proxy.api("objects", params={"limit": 3 + len(pages) % 2, "after": after})
        pages, after = [*pages, answer["objects"]], answer["next"]
    assert list(map(len, pages)) == [3, 4, 2]
    assert [each for page in pages for each in page] == (await proxy.api("objects"))["objects"]


@each_tier
async def test_partial_object_counts_the_bytes_held(proxy, origin, tier):
    origin.serving = file = File(3 << 20)
    for wanted in ("100-199", "2000000-2000009"):
        await proxy.fetch(origin.url, f"Range: bytes={wanted}")
    [each] = (await proxy.api("objects"))["objects"]
    assert (each["bytes"], each["total_bytes"]) == (110, file.size)

    origin.serving, client = None, await proxy.ask(origin.url, "Range: bytes=200-999")
    visit = await origin.next_visit()
    visit.send(file(visit)[:-300])
    await client.raw_head()
    await client.reader.readexactly(500)
    assert [size for _, size in await listed(proxy)] == [610]
    assert await proxy.api("purge", "POST", json={"id": each["id"]}) == {"purged": 1}
    assert await listed(proxy) == []


@each_tier
async def test_hidden_query_is_reached_by_id_alone(proxy, origin, tier):
    await store(proxy, origin, "/2/a?secret=1", "/1/a?secret=2")
    first = {"id": (await proxy.api("objects"))["objects"][0]["id"]}
    assert await listed(proxy) == [("/2/a?", 2), ("/1/a?", 1)]
    assert await listed(proxy, search="secret") == []
    await proxy.api("objects", status=400, params={"prefix": origin.base + "/2/a?s"})
    explained = await proxy.api("explain", params=first)
    assert (explained["summary"], "secret" in str(explained)) == ("Stored and fresh.", False)
    for count in (1, 0):
        assert await proxy.api("purge", "POST", json=first) == {"purged": count}
    await proxy.api("explain", status=400, params=first)
    assert await listed(proxy) == [("/1/a?", 1)]


async def test_query_is_shown_where_the_log_shows_it(start_proxy, origin):
    proxy = await start_proxy(log_query=True)
    await store(proxy, origin, "/2/a?b=1", "/2/a?c=1")
    assert await listed(proxy, prefix=origin.base + "/2/a?b", search="b=") == [("/2/a?b=1", 2)]


async def test_purge_of_a_host_spares_its_other_ports(proxy, origin):
    await store(proxy, origin, "/1/a", "/2/a")
    await store(proxy, origin, "/3/a", base=f"http://site.test:{origin.port}")
    for host, count in [("127.0.0.1", 0), (origin.authority[:-1], 0), (origin.authority, 2)]:
        assert await proxy.api("purge", "POST", json={"host": host}) == {"purged": count}
    assert await listed(proxy) == [("/3/a", 3)]


@pytest.mark.parametrize("tier", [{}])
async def test_objects_that_change_during_a_walk_come_once(proxy, origin, monkeypatch, tier):
    async def meddling(self, prefixes):
        async for items in walk(self, prefixes):
            yield items
            if changes:
                await proxy.fetch(origin.base + changes.pop(), "Cache-Control: no-cache")

    paths = [f"/{size}/a" for size in range(1, 8)]
    await store(proxy, origin, *paths)
    walk, changes = Inventory.walk, [paths[0], paths[5], paths[0]]
    monkeypatch.setattr(Inventory, "walk", meddling)
    answer = await proxy.api("objects")
    assert (answer["count"], answer["bytes"], changes) == (7, 28, [])


async def test_damaged_record_is_left_out_and_costs_no_other(restart, origin, cache_dir):
    await store(await restart(), origin, "/1/a", "/2/a", "/3/a", "/4/a")
    await restart(disk=0)
    with closing(sqlite3.connect(cache_dir / "store/index.sqlite")) as index, index:
        index.execute("UPDATE responses SET record = substr(record, 1, 90) WHERE id = 1")
        index.execute("UPDATE responses SET record = 7 WHERE id = 3")
    assert await listed(await restart()) == [("/4/a", 4), ("/2/a", 2)]


async def test_hosts_and_walks_are_bounded(proxy, origin, monkeypatch):
    monkeypatch.setattr(listing, "HOSTS_COUNTED", 2)
    for size in (9, 1, 2, 3):
        proxy.resolver.addresses[f"h{size}.test"] = ["127.0.0.1"]
        await store(proxy, origin, f"/{size}/a", base=f"http://h{size}.test:{origin.port}")
    answer = await proxy.api("objects")
    assert (answer["bytes"], answer["hosts_exact"]) == (15, False)
    assert [host["bytes"] for host in answer["hosts"]] == [9]
    monkeypatch.setattr(inventory, "MAX_WALKS", 0)
    for route in ("objects", "objects.jsonl"):
        assert "under way" in (await proxy.api(route, status=503))["error"]


async def test_mistakes_are_named(proxy):
    for name, typed in [
        *(("limit", "1001"), ("limit", "-1"), ("after", "x"), ("host", "http://a/")),
        *(("prefix", "a"), ("search", "a " * 9), ("serach", "a")),
    ]:
        said = (await proxy.api("objects", status=400, params={name: typed}))["error"]
        assert {"prefix": "URL"}.get(name, name) in said
    await proxy.api("objects.jsonl", status=400, params={"prefix": "a"})
    for asked in ({"host": ""}, {"host": "a/b"}, {"id": "ab"}, {"id": None}):
        await proxy.api("purge", "POST", 400, json=asked)


async def test_command_prints_a_table(proxy, origin):
    admin = ("--admin", proxy.admin_address)
    assert (await command("list", *admin)).output == "Nothing is stored.\n"
    assert json.loads((await command("list", "--json", *admin)).output) == []
    await store(proxy, origin, "/1/a", "/2048/a", "/3/a?b")
    listed_id = (await proxy.api("objects"))["objects"][1]["id"]
    assert (await command("list", "--limit", 2, *admin)).output.splitlines() == [
        "      SIZE      AGE  URL",
        f"   2.0 KiB      0 s  {origin.base}/2048/a",
        f"       3 B      0 s  {origin.base}/3/a?  (--id {listed_id})",
        "                     and 1 more; --limit 0 shows all",
        "",
        "      SIZE  OBJECTS  HOST",
        f"   2.0 KiB        3  {origin.authority}",
        "   2.0 KiB        3  in all",
    ]
    by_page, by_lines = [await command("list", "--limit", limit, *admin) for limit in (3, 0)]
    assert by_page.output == by_lines.output


async def test_command_takes_no_part_of_a_list_for_the_whole(proxy, origin, monkeypatch):
    async def failing(self, prefixes):
        async for items in steps(self, prefixes):
            yield items
            raise InventoryError("unreadable")

    await store(proxy, origin, "/1/a", "/2/a", "/3/a")
    steps = Inventory._steps
    monkeypatch.setattr(Inventory, "_steps", failing)
    result = await command("list", "--json", "--admin", proxy.admin_address)
    assert (result.exit_code, result.stdout, "broke off" in result.stderr) == (1, "", True)


async def test_command_lists_a_folder_of_format_2(cache_dir):
    shutil.copytree(Path(__file__).parents[1] / "data/format-2", cache_dir)
    result = await command("list", "--json", "--cache-dir", cache_dir)
    assert [(each["url"], each["bytes"]) for each in json.loads(result.output)] == [
        ("http://site.test/gaps", 8 + 100),
        ("http://site.test/small", 5),
    ]
