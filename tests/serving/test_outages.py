"""Stored copies that stand in by a rule, when an origin fails, goes silent or is slow."""

import asyncio

import pytest

from tests.support.messages import FRESH, TAG, response_bytes, response_head
from tests.support.packages import zip_of

PIP = "User-Agent: pip/24"
WHEEL = "/a-1.0-py3-none-any.whl"
JSON = "application/vnd.pypi.simple.v1+json"


@pytest.fixture
async def proxy(start_proxy):
    return await start_proxy(preset="packages", outage_timeout=0.2)


@pytest.fixture
async def urls(proxy, origin):
    """Two stored indexes. The test then speaks for the origin."""
    origin.serving = response_bytes(TAG, body=b"old")
    urls = [f"{origin.base}/simple/{name}/" for name in "ab"]
    for url in urls:
        await proxy.fetch(url)
    origin.serving = None
    return urls


async def next_visit(origin, method):
    while not (visit := await origin.next_visit()).line.startswith(method):
        pass
    return visit


async def test_errors_count_as_down_and_the_next_answer_is_seen_at_once(proxy, origin, urls):
    for status in (500, 502, 503, 504, 429):
        origin.serving = response_bytes("Cache-Control: max-age=60", status=status)
        got = await proxy.fetch(urls[0])
        assert (got.body, f"fwd-status={status}" in got.cache_status) == (b"old", True)
    for status in (403, 200):
        origin.serving = response_bytes(status=status, body=b"new")
        assert (await proxy.fetch(urls[0])).body == b"new"


async def test_silent_origin_is_waited_for_once_and_probed_until_it_is_back(start_proxy, origin):
    proxy, loop = await start_proxy(preset="packages", outage_timeout=1), asyncio.get_running_loop()
    origin.serving = response_bytes(TAG, body=b"old")
    urls = [f"{origin.base}/simple/{name}/" for name in "abcd"]
    for url in urls:
        await proxy.fetch(url)
    origin.serving, began = None, loop.time()
    for url in (*urls[:3], *urls[:3]):
        got = await proxy.fetch(url, "X-Trace: 1")
        assert (got.body, got.cache_status) == (b"old", "fwd=stale; detail=response-timeout")
    assert loop.time() - began < 3
    probe = await next_visit(origin, "HEAD")
    assert "x-trace" not in probe.headers
    origin.serving = response_bytes(body=b"new")
    probe.send(response_bytes("Connection: close", status=204))
    await probe.until_closed()
    assert (await proxy.fetch(urls[3])).body == b"new"


async def test_late_answers_are_stored(proxy, origin, urls):
    for url in urls:
        assert (await proxy.fetch(url)).body == b"old"
    for visit in [await next_visit(origin, "GET") for _ in urls]:
        visit.send(response_bytes("Connection: close", body=b"new"))
        await visit.until_closed()
    origin.stop()
    assert [(await proxy.fetch(url)).body for url in urls] == [b"new", b"new"]


async def test_audit_is_given_up_soon_and_not_sent_to_an_origin_that_is_down(proxy, origin, urls):
    audit = f"{origin.base}/-/npm/v1/security/advisories/bulk"
    for url in urls:
        assert (await proxy.fetch(audit, method="POST", body=b"{}")).status == 504
        await proxy.fetch(url)
    assert sum(visit.line.startswith("POST") for visit in origin.visits) == 1


async def test_crowd_gets_the_copy_too(proxy, origin, urls):
    answers = await asyncio.gather(*(proxy.fetch(urls[0]) for _ in range(5)))
    assert [each.body for each in answers] == [b"old"] * 5


async def test_request_with_no_usable_copy_waits_for_the_origin(proxy, origin, urls):
    client = await proxy.ask(urls[0], "Authorization: Bearer a")
    visit = await next_visit(origin, "GET")
    assert (await proxy.fetch(urls[1])).body == b"old"
    visit.finish(response_bytes(status=503))
    assert (await client.response()).status == 503


@pytest.mark.parametrize(
    ("method", "path"),
    [
        ("GET", "/a/@v/v1.0.0.info"),
        ("GET", "/sumdb/a/supported"),
        ("HEAD", "/simple/a/"),
        ("HEAD", WHEEL),
    ],
)
async def test_not_found_is_kept_only_for_an_outage(proxy, origin, clock, method, path):
    for status, expected in [(404, 404), (410, 410), (503, 410)]:
        origin.serving, clock.now = response_bytes(status=status, body=b""), clock.now + 1
        assert (await proxy.fetch(origin.base + path, method=method)).status == expected


@pytest.mark.parametrize("path", ["/versions", WHEEL])
async def test_answer_to_a_head_is_kept_for_an_outage_but_never_answers_a_get(
    restart, origin, path
):
    proxy, url = await restart(preset="packages"), origin.base + path
    for length in ("7", "9"):
        origin.serving = response_head(f'ETag: "{length}"', f"Content-Length: {length}", FRESH)
        assert (await proxy.fetch(url, PIP, method="HEAD"))["Content-Length"] == length
    origin.serving = response_bytes(status=503, body=b"")
    for offline in (True, False):
        proxy = await restart(preset="packages", offline=offline)
        got = await proxy.fetch(url, PIP, method="HEAD")
        assert (got.status, got["Content-Length"], got["ETag"]) == (200, "9", '"9"')
        for fields in ([], ["Range: bytes=0-0"], ['If-None-Match: "9"']):
            assert (await proxy.fetch(url, PIP, *fields)).status == (504 if offline else 503)
    origin.serving = response_bytes('ETag: "9"', body=zip_of({}))
    assert (await proxy.fetch(url, PIP)).body == zip_of({})
    assert "if-none-match" not in origin.visits[-1].headers
    origin.stop()
    assert (await proxy.fetch(url, PIP, method="HEAD"))["Content-Length"] == "22"


@pytest.mark.parametrize("path", ["/simple/a/", WHEEL])
@pytest.mark.parametrize(
    ("field", "is_shared"),
    [
        *((name, False) for name in ("Private-Token", "X-Access-Key", "X-Session-Id")),
        *((name, True) for name in ("Npm-Auth-Type", "Npm-Session", "X-NuGet-Session-Id")),
    ],
)
async def test_what_a_token_fetched_serves_nobody_else(proxy, origin, path, field, is_shared):
    origin.serving = response_bytes(FRESH, TAG, body=zip_of({}))
    await proxy.fetch(origin.base + path, f"{field}: a")
    origin.stop()
    assert (await proxy.fetch(origin.base + path)).status == (200 if is_shared else 502)


@pytest.mark.parametrize("offline", [False, True])
async def test_another_clients_variant_does_if_its_type_is_named(proxy, origin, offline):
    url = f"{origin.base}/simple/a/"
    fields = [f"Content-Type: {JSON}", "Content-Encoding: gzip", "Vary: Accept, Accept-Encoding"]
    origin.serving = response_bytes(*fields)
    await proxy.fetch(url, f"Accept: {JSON}, text/html; q=0.01", "Accept-Encoding: gzip, deflate")
    origin.serving = response_bytes(status=503)
    await proxy.api("offline", "PUT", json={"offline": offline})
    for accept, more, is_served in [
        (f"{JSON};q=0.9", ["Accept-Encoding: zstd,gzip"], True),
        (JSON, [], False),
        (JSON, ["Accept-Encoding: gzip", "Private-Token: a"], False),
        (f"{JSON};q=0", ["Accept-Encoding: gzip"], False),
        ("text/html, */*", ["Accept-Encoding: gzip"], False),
    ]:
        assert ((await proxy.fetch(url, f"Accept: {accept}", *more)).status == 200) == is_served


async def test_narrower_vary_on_a_304_does_not_widen_a_variant(proxy, origin):
    origin.serving = response_bytes(TAG, "Vary: Accept, Accept-Encoding", body=b"short")
    await proxy.fetch(origin.url, PIP, "Accept: short")
    origin.serving = response_bytes(TAG, "Vary: Accept-Encoding", status=304)
    assert (await proxy.fetch(origin.url, PIP, "Accept: short")).body == b"short"
    origin.stop()
    assert (await proxy.fetch(origin.url, PIP, "Accept: full")).status == 502
    assert (await proxy.fetch(origin.url, PIP, "Accept: short")).body == b"short"
