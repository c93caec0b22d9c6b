"""The admin API."""

import asyncio

import aiohttp
import pytest

from proxy.admin import reasons
from proxy.caching.storability import Refusal
from proxy.observe import activity
from proxy.store.fill import Declined
from tests.support.messages import CACHED_ONLY, FRESH, TAG, response_bytes
from tests.support.proxy import TIERS

each_tier = pytest.mark.parametrize("tier", TIERS.values(), ids=TIERS)


async def purged(proxy, **asked):
    return (await proxy.api("purge", "POST", json=asked))["purged"]


async def explained(proxy, url):
    return await proxy.api("explain", params={"url": url})


async def test_status_and_traffic_add_up(proxy, origin):
    assert (await proxy.api("status"))["hit_ratio"] is None
    origin.serving = response_bytes(FRESH, body=bytes(10_000))
    for _ in range(3):
        await proxy.fetch(origin.url)
    origin.serving = response_bytes("Cache-Control: private")
    await proxy.fetch(f"http://site.test:{origin.port}/b?secret")
    status, traffic = await proxy.api("status"), await proxy.api("traffic")
    assert (status["hit_ratio"], status["tiers"][0]["objects"]) == (0.5, 1)
    assert status["bytes_saved"] == await proxy.metric("response_bytes_total hit TCP_MEM_HIT")
    assert traffic["history"][-1]["gamma"] == 0.1
    assert [host["host"] for host in traffic["hosts"]] == [
        origin.authority,
        f"site.test:{origin.port}",
    ]
    assert [(miss["url"][-3:], miss["detail"]) for miss in traffic["misses"]] == [
        ("/b?", "private"),
        (origin.url[-3:], None),
    ]


async def test_tables_of_activity_are_bounded(proxy, origin, monkeypatch):
    monkeypatch.setattr(activity, "MAX_HOSTS", 4)
    monkeypatch.setattr(activity, "MAX_MISSES", 3)
    origin.serving = response_bytes(body=bytes(9999))
    for url in (origin.url, *(f"http://{number}.test/" for number in range(9))):
        await proxy.fetch(url)
    traffic = await proxy.api("traffic")
    assert (len(traffic["hosts"]) <= 4, traffic["hosts"][0]["host"]) == (True, origin.authority)
    assert ["failed (dns)" in miss["explanation"] for miss in traffic["misses"]] == [True] * 3


def test_every_reason_has_words():
    tokens = {reason.value.decode() for reason in (*Refusal, *Declined)}
    assert tokens - {"method"} == reasons._WHY_NOT_STORED.keys()


@each_tier
async def test_explain_follows_an_object(proxy, origin, clock, tier):
    url, origin.serving = origin.base + "/caf%C3%A9?a=1&b", response_bytes(FRESH)
    assert "no recent request" in (await explained(proxy, url))["summary"]
    await proxy.fetch(url)
    clock.now += 20
    [variant] = (await explained(proxy, url.replace("%C3%A9", "é")))["variants"]
    assert (variant["age"], variant["ttl"], variant["fresh"], variant["bytes"]) == (20, 40, True, 4)
    clock.now += 40
    assert "validated" in (await explained(proxy, url))["summary"]
    origin.serving = response_bytes("Cache-Control: no-store")
    await proxy.fetch(url)
    gone = await explained(proxy, url)
    assert (gone["stored"], "said no-store" in gone["last_miss"]["explanation"]) == (False, True)
    assert "not intercepted" in (await explained(proxy, "https://site.test/"))["summary"]


@each_tier
async def test_purge_takes_every_variant_and_no_more(proxy, origin, monkeypatch, tier):
    async def held():
        return [
            path
            for path in paths
            if (await proxy.fetch(origin.base + path, CACHED_ONLY)).status == 200
        ]

    for module in ("memory", "disk.store"):
        monkeypatch.setattr(f"proxy.store.{module}.PURGE_STEP", 2)
    paths, origin.serving = (
        ["/a", '/d"\\/1', '/d"\\/2', "/d", "/e"],
        response_bytes(FRESH, "Vary: A"),
    )
    for asking in ([], ["A: b"]):
        for path in paths:
            await proxy.fetch(origin.base + path, *asking)
    assert (await purged(proxy, url=origin.url), await held()) == (2, paths[1:])
    assert await purged(proxy, prefix=origin.base[:-1]) == 0
    assert (await purged(proxy, prefix=origin.base + '/d"\\/'), await held()) == (4, paths[3:])
    assert (await purged(proxy, all=True), await held()) == (4, [])


@each_tier
@pytest.mark.parametrize("kind", ["url", "prefix"])
async def test_purge_wins_over_a_download_and_a_validation(proxy, prime, origin, kind, tier):
    await prime("Cache-Control: max-age=1", TAG, wait=5)
    for response in (response_bytes(FRESH, TAG, status=304), response_bytes(FRESH)):
        origin.serving, client = None, await proxy.ask(origin.url)
        visit = await origin.next_visit()
        # For a body whose file has gone with the purge.
        origin.serving = response_bytes("Cache-Control: no-store")
        visit.send(response[:-1])
        await purged(proxy, **{kind: origin.url})
        visit.finish(response[-1:])
        assert (await client.response()).body == b"body"
        assert (await proxy.fetch(origin.url, CACHED_ONLY)).status == 504


async def test_purge_goes_by_the_rules_and_outlasts_a_restart(restart, origin):
    rules, origin.serving = [{"host": "*", "same_as": "site.test/x"}], response_bytes(FRESH)
    proxy = await restart(rules=rules)
    await asyncio.gather(*(proxy.fetch(origin.base + path) for path in ("/a", "/b/1", "/c")))
    proxy = await restart(rules=rules)
    assert (
        await purged(proxy, url=origin.url) == await purged(proxy, prefix=origin.base + "/b") == 1
    )
    assert await (await restart(rules=rules)).metric("store_objects disk") == 1


@pytest.mark.parametrize(
    "asked", [{}, {"all": 0}, {"prefix": ""}, {"url": "a"}, {"url": 1, "all": True}]
)
async def test_doubtful_purge_removes_nothing(proxy, prime, asked):
    await prime(FRESH)
    await proxy.api("purge", "POST", 400, json=asked)
    assert await proxy.metric("store_objects disk") == 1


@pytest.mark.parametrize(
    "headers",
    [
        {"Origin": "http://site.test"},
        {"Origin": "http://127.0.0.1:1"},
        {"Origin": "null"},
        {"Host": "site.test", "Origin": "http://site.test"},
        {"Sec-Fetch-Site": "cross-site"},
        {"Via": "1.1 relay"},
    ],
)
async def test_no_page_or_relay_can_read_or_purge(proxy, headers):
    await proxy.api("traffic", status=403, headers=headers)
    await proxy.api("purge", "POST", 403, json={"all": True}, headers=headers)
    await proxy.api("offline", "PUT", 403, json={"offline": True}, headers=headers)


@pytest.mark.parametrize(
    ("host", "token", "statuses"),
    [
        ("0.0.0.0", "", [403] * 4),
        ("0.0.0.0", "s3", [401, 401, 200, 200]),
        ("127.0.0.1", "s3", [401, 401, 200, 200]),
    ],
)
async def test_token_guards_all_but_metrics_and_health(start_proxy, host, token, statuses):
    async def status_of(path, authorization=""):
        url = f"http://127.0.0.1:{proxy.admin_address.port}{path}"
        async with aiohttp.request("GET", url, headers={"Authorization": authorization}) as got:
            return got.status

    proxy = await start_proxy(admin=f"{host}:0", admin_token=token, loaded=False)
    for path in ("/", "/api/status", "/proxy.pac"):
        given = ("", "Bearer s", "Bearer s3", "Basic YW55OnMz")
        assert [await status_of(path, each) for each in given] == statuses
    assert [await status_of(path) for path in ("/metrics", "/healthz")] == [200, 200]
