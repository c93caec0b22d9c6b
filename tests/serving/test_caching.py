"""The caching rules as clients and origins see them. Their edge cases are in tests/caching."""

import asyncio

import pytest

from tests.support.messages import (
    CACHED_ONLY,
    FRESH,
    TAG,
    date,
    request_bytes,
    response_bytes,
    response_head,
)
from tests.support.proxy import TIERS


@pytest.fixture(params=["memory only", "both tiers"])
def tier(request):
    return TIERS[request.param]


async def test_hit_ages_until_it_is_stale(proxy, origin, clock, prime):
    await prime(FRESH, "Age: 10", wait=49)
    hit = await proxy.fetch(origin.url)
    assert (hit.body, hit.all("Age"), hit["Date"]) == (b"body", ["59"], date())
    assert hit.cache_status == "hit; ttl=1"
    clock.now += 1
    assert (await proxy.fetch(origin.url)).cache_status == "fwd=stale; stored"
    assert await proxy.logged(3) == ["TCP_MISS/200", "TCP_MEM_HIT/200", "TCP_MISS/200"]


async def test_time_spent_at_the_origin_counts_as_age(proxy, origin, clock):
    fetching = asyncio.create_task(proxy.fetch(origin.url))
    visit = await origin.next_visit()
    clock.now += 7
    visit.finish(response_bytes(FRESH))
    await fetching
    assert (await proxy.fetch(origin.url))["Age"] == "7"


@pytest.mark.parametrize(("status", "body"), [(200, b""), (204, b""), (301, b"x"), (404, b"x")])
async def test_other_statuses_and_empty_bodies_are_hits(proxy, origin, prime, status, body):
    await prime(FRESH, status=status, body=body)
    hit = await proxy.fetch(origin.url)
    assert (hit.status, hit.body, hit.cache_status) == (status, body, "hit; ttl=60")


async def test_304_updates_the_stored_fields(proxy, origin, prime):
    await prime(FRESH, TAG, f"Last-Modified: {date(-500)}", "X-Kept: 1", "X-New: old", wait=60)
    origin.serving = response_bytes("Cache-Control: max-age=99", TAG, "X-New: new", status=304)
    validated = await proxy.fetch(origin.url, 'If-None-Match: "the client\'s"')
    hit = await proxy.fetch(origin.url)
    asked = origin.visits[1].headers
    assert (asked["if-none-match"], asked["if-modified-since"]) == ('"v1"', date(-500))
    for got in (validated, hit):
        assert (got.status, got.body, got["X-Kept"], got["X-New"]) == (200, b"body", "1", "new")
    assert validated.cache_status == "fwd=stale; fwd-status=304; stored"
    assert hit.cache_status == "hit; ttl=99"
    assert (await proxy.logged(2))[1] == "TCP_REFRESH_UNMODIFIED/200"


@pytest.mark.parametrize(
    ("asking", "wait", "code"),
    [((), 60, "TCP_REFRESH_MODIFIED"), (("Pragma: no-cache",), 0, "TCP_CLIENT_REFRESH_MISS")],
)
async def test_changed_response_replaces_the_stored_one(proxy, origin, prime, asking, wait, code):
    await prime(FRESH, TAG, wait=wait)
    await prime(FRESH, 'ETag: "v2"', body=b"changed", asking=asking)
    assert (await proxy.fetch(origin.url)).body == b"changed"
    assert (await proxy.logged(2))[1] == f"{code}/200"


async def test_304_about_another_version_leads_to_a_plain_fetch(proxy, origin, prime):
    await prime(FRESH, TAG, wait=60)
    origin.serving = lambda visit: response_bytes(
        FRESH, 'ETag: "v2"', status=304 if "if-none-match" in visit.headers else 200, body=b"v2"
    )
    assert (await proxy.fetch(origin.url)).body == b"v2"


@pytest.mark.parametrize("status", [200, 304])
async def test_response_that_turns_private_is_dropped(proxy, origin, prime, status):
    await prime(FRESH, TAG)
    origin.serving = response_bytes("Cache-Control: private, max-age=60", TAG, status=status)
    assert (await proxy.fetch(origin.url, "Cache-Control: max-age=0")).body == b"body"
    assert (await proxy.fetch(origin.url, CACHED_ONLY)).status == 504


async def test_conditionals_and_head_are_answered_from_the_store(proxy, origin, prime):
    await prime(FRESH, TAG, f"Last-Modified: {date(-500)}")
    client = await proxy.connect()
    assert (await client.fetch(origin.url, 'If-None-Match: W/"v1"'))["ETag"] == '"v1"'
    await client.fetch(origin.url, f"If-Modified-Since: {date(-500)}")
    assert (await client.fetch(origin.url, method="HEAD"))["Content-Length"] == "4"
    assert (await client.fetch(origin.url, 'If-None-Match: "v0"')).body == b"body"
    codes = ["TCP_INM_HIT/304", "TCP_IMS_HIT/304", "TCP_MEM_HIT/200", "TCP_MEM_HIT/200"]
    assert (await proxy.logged(5))[1:] == codes


@pytest.mark.parametrize(("length", "status"), [(4, 200), (5, 504)])
async def test_head_freshens_or_drops_the_stored_response(proxy, origin, prime, length, status):
    await prime(FRESH, wait=60)
    origin.serving = response_head(FRESH, f"Content-Length: {length}", "X-New: 1")
    await proxy.fetch(origin.url, method="HEAD")
    got = await proxy.fetch(origin.url, CACHED_ONLY + ", max-stale")
    assert (got.status, got["X-New"]) == (status, "1" if status == 200 else None)


async def test_variants_are_kept_apart(proxy, origin):
    origin.serving = lambda visit: response_bytes(
        FRESH, "Vary: Accept-Language", body=visit.headers.get("accept-language", "none").encode()
    )
    english = "Accept-Language: en"
    hidden = await proxy.fetch(origin.url, english, "Connection: Accept-Language")
    first = await proxy.fetch(origin.url, english)
    assert (hidden.body, first.body, first.cache_status) == (
        b"none",
        b"en",
        "fwd=vary-miss; stored",
    )
    assert (await proxy.fetch(origin.url, "accept-language: EN")).body == b"en"
    assert (await proxy.fetch(origin.url)).body == b"none"
    assert len(origin.visits) == 2


async def test_cookies_go_only_to_the_client_that_fetched_them(proxy, origin, clock, prime):
    directives = 'Cache-Control: max-age=60, private="X-User", no-cache="X-Token"'

    def personal(user):
        return [f"Set-Cookie: id={user}", f"X-User: {user}", f"X-Token: {user}"]

    def seen(got):
        return [
            f"{name}: {value}" for name, value in got.fields if "alice" in value or "bob" in value
        ]

    assert seen(await prime(directives, TAG, *personal("alice"))) == personal("alice")
    assert seen(await proxy.fetch(origin.url)) == []
    clock.now += 60
    origin.serving = response_bytes(TAG, *personal("bob"), status=304)
    assert seen(await proxy.fetch(origin.url)) == personal("bob")
    hit = await proxy.fetch(origin.url)
    assert (seen(hit), hit.cache_status) == ([], "hit; ttl=60")


async def test_authorised_and_anonymous_users_get_their_own_answers(proxy, origin):
    origin.serving = lambda visit: response_bytes(
        FRESH, body=visit.headers.get("authorization", "nobody").encode()
    )
    for user in ("alice", None, "bob", None, "alice"):
        got = await proxy.fetch(origin.url, *[f"Authorization: {user}"] * bool(user))
        assert got.body.decode() == (user or "nobody")
    assert len(origin.visits) == 4


@pytest.mark.parametrize("field", [None, "Location", "Content-Location"])
async def test_unsafe_request_invalidates(proxy, origin, prime, field):
    await prime(FRESH)
    origin.serving = response_bytes(*[f"{field}: ../a"] * bool(field), status=201)
    got = await proxy.fetch(origin.base + "/form/x" if field else origin.url, method="POST")
    assert got.cache_status == "fwd=method"
    assert (await proxy.fetch(origin.url, CACHED_ONLY)).status == 504


@pytest.mark.parametrize("sent_before", [0, -2])
async def test_invalidation_wins_over_a_fetch_in_flight(proxy, origin, sent_before):
    wire = response_bytes(FRESH)
    client = await proxy.connect()
    client.send(request_bytes(origin.url))
    visit = await origin.next_visit()
    visit.send(wire[:sent_before])
    origin.serving = response_bytes(status=204)
    await proxy.fetch(origin.url, method="DELETE")
    visit.finish(wire[sent_before:])
    assert (await client.response()).body == b"body"
    assert (await proxy.fetch(origin.url, CACHED_ONLY)).status == 504


async def test_stale_while_revalidate_answers_at_once_and_refreshes_once(proxy, origin, prime):
    await prime(FRESH + ", stale-while-revalidate=30", TAG, wait=70)
    origin.serving = None
    for _ in range(3):
        stale = await proxy.fetch(origin.url, "Range: bytes=0-1")
        assert (stale.body, stale.cache_status) == (
            b"bo",
            "hit; ttl=-10; detail=stale-while-revalidate",
        )
    visit = await origin.next_visit()
    assert (visit.headers["if-none-match"], visit.headers.get("range")) == ('"v1"', None)
    visit.send(response_bytes(FRESH, "Connection: close", body=b"new"))
    await visit.until_closed()
    assert (await proxy.fetch(origin.url)).body == b"new"
    assert len(origin.visits) == 2


async def test_stale_if_error_within_its_window_only(proxy, origin, clock, prime):
    await prime(FRESH + ", stale-if-error=30", wait=90)
    origin.serving = response_bytes(status=503, body=b"down")
    stale = await proxy.fetch(origin.url)
    assert (stale.body, stale["Age"]) == (b"body", "90")
    assert stale.cache_status == "fwd=stale; fwd-status=503; detail=stale-if-error"
    clock.now += 1
    assert (await proxy.fetch(origin.url)).body == b"down"
    assert (await proxy.logged(3))[1:] == ["TCP_REFRESH_FAIL_OLD/200", "TCP_REFRESH_FAIL_ERR/503"]


@pytest.mark.parametrize(
    ("directive", "logged"),
    [
        ("public", "TCP_REFRESH_FAIL_OLD/200"),
        ("must-revalidate", "TCP_REFRESH_FAIL_ERR/504"),
        ("proxy-revalidate", "TCP_REFRESH_FAIL_ERR/504"),
        ("s-maxage=60", "TCP_REFRESH_FAIL_ERR/504"),
        ("no-cache", "TCP_REFRESH_FAIL_ERR/502"),
    ],
)
async def test_origin_that_hangs_up_on_a_revalidation(proxy, origin, prime, directive, logged):
    await prime(f"{FRESH}, {directive}", TAG, wait=61)
    origin.serving = lambda visit: visit.close() or b""
    got = await proxy.fetch(origin.url)
    assert (got.body == b"body") == logged.endswith("200")
    assert (await proxy.logged(2))[1] == logged


async def test_upstream_cache_status_is_kept_before_ours(proxy, origin, prime):
    await prime(FRESH, "Cache-Status: cdn; hit")
    assert (await proxy.fetch(origin.url))["Cache-Status"] == "cdn; hit, gammaproxy; hit; ttl=60"
