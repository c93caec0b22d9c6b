"""One request to the origin for many clients."""

import asyncio

import h11
import pytest

from tests.support.messages import (
    CACHED_ONLY,
    FRESH,
    TAG,
    chunk,
    noise,
    response_bytes,
    response_head,
)
from tests.support.proxy import TIERS

LARGE = noise(24 * 1024 * 1024)
CHUNKED = "Transfer-Encoding: chunked"
OTHER_CLIENT = "127.0.0.2"


@pytest.fixture(params=TIERS)
def tier(request):
    return TIERS[request.param]


async def gather_crowd(proxy, origin, leader, *followers):
    """Each argument is a client's fields. Returns the leader's visit, and all the clients."""
    origin.serving = None
    clients = [await proxy.ask(origin.url, *leader)]
    visit = await origin.next_visit()
    clients += [await proxy.ask(origin.url, *fields) for fields in followers]
    await proxy.until("waiting_requests", len(followers))
    return visit, clients


async def responses(clients):
    return await asyncio.gather(*(client.response() for client in clients))


async def bodies(clients):
    return [response.body for response in await responses(clients)]


@pytest.mark.parametrize("size", [0, 10, 1_500_000])
async def test_hundred_misses_make_one_request(proxy, origin, size):
    visit, clients = await gather_crowd(proxy, origin, *[[]] * 100)
    visit.finish(response_bytes(FRESH, body=LARGE[:size]))
    got = await responses(clients)
    assert [response.body == LARGE[:size] for response in got] == [True] * 100
    assert {response.cache_status for response in got[1:]} == {"fwd=uri-miss; stored; collapsed"}
    assert sorted(await proxy.logged(100)) == ["TCP_CF_HIT/200"] * 99 + ["TCP_MISS/200"]
    assert len(origin.visits) == 1


@pytest.mark.parametrize(("status", "body"), [(304, b"body"), (200, b"new")])
async def test_revalidations_make_one_request(proxy, origin, prime, status, body):
    await prime(FRESH, TAG, wait=61)
    visit, clients = await gather_crowd(proxy, origin, [], ['If-None-Match: "v0"'], *[[]] * 8)
    visit.finish(response_bytes(FRESH, TAG, "Set-Cookie: id=1", status=status, body=body))
    got = await responses(clients)
    assert [response.body for response in got] == [body] * 10
    assert [response["Set-Cookie"] for response in got] == ["id=1"] + [None] * 9
    assert len(origin.visits) == 2


async def test_failed_revalidation_gives_all_the_stale_response(proxy, origin, prime):
    await prime(FRESH + ", stale-if-error=30", TAG, wait=61)
    visit, clients = await gather_crowd(proxy, origin, [], [], [])
    visit.finish(response_bytes(status=503))
    assert [response.status for response in await responses(clients)] == [200] * 3
    assert (await proxy.logged(4))[1:] == ["TCP_REFRESH_FAIL_OLD/200"] * 3
    assert len(origin.visits) == 2


@pytest.mark.parametrize("version", ["1.1", "1.0"])
async def test_latecomer_streams_from_the_start_of_a_growing_body(proxy, origin, version):
    visit, [first] = await gather_crowd(proxy, origin, [])
    visit.send(response_head(FRESH, CHUNKED) + chunk(LARGE[:3_000_000]))
    await first.head()
    await first.body_bytes(3_000_000)
    late = await proxy.ask(origin.url, version=version)
    await late.head()
    assert await late.body_bytes(3_000_000) == LARGE[:3_000_000]
    visit.finish(chunk(b"end") + chunk(b""))
    assert [await client.rest_of_body() for client in (late, first)] == [b"end", b"end"]
    assert len(origin.visits) == 1


@pytest.mark.parametrize("first_client", ["leaves at once", "leaves midway", "does not read"])
async def test_first_client_hurts_nobody(proxy, origin, first_client):
    visit, [first, second] = await gather_crowd(proxy, origin, [], [])
    if first_client == "leaves at once":
        first.leave()
        await proxy.metrics()
    wire = response_bytes(FRESH, body=LARGE)
    visit.send(wire[:1000])
    await second.head()
    if first_client == "leaves midway":
        first.leave()
    visit.finish(wire[1000:])
    assert await second.rest_of_body() == LARGE
    if first_client == "does not read":
        assert (await first.response()).body == LARGE
    assert len(origin.visits) == 1


async def test_download_goes_on_after_its_only_client_has_left(proxy, origin):
    visit, [client] = await gather_crowd(proxy, origin, [])
    visit.send(response_head(FRESH, "Content-Length: 4") + b"bo")
    await client.head()
    client.leave()
    assert await proxy.logged() == ["TCP_MISS_ABORTED/200"]
    visit.finish(b"dy")
    assert (await proxy.fetch(origin.url, CACHED_ONLY)).body == b"body"


async def test_each_variant_is_fetched_once(proxy, origin):
    languages = ["en", "de", "en", "fr", "de", "fr", "de"]
    visit, clients = await gather_crowd(proxy, origin, *([f"X-Lang: {x}"] for x in languages))

    def answer(visit):
        visit.finish(response_bytes(FRESH, "Vary: X-Lang", body=visit.headers["x-lang"].encode()))

    answer(visit)
    for visit in [await origin.next_visit() for _ in range(2)]:
        answer(visit)
    assert await bodies(clients) == [language.encode() for language in languages]
    assert len(origin.visits) == 3


@pytest.mark.parametrize(
    ("field", "answer"),
    [
        ("Authorization", [FRESH]),
        ("Cookie", [TAG]),
        ("Cookie", [FRESH, "Vary: Cookie"]),
        ("X-Token", ["Cache-Control: private, max-age=60"]),
        ("X-Token", ["Cache-Control: no-store"]),
        ("X-Token", ["Cache-Control: no-cache", TAG]),
        ("X-Token", ["Cache-Control: max-age=0", TAG]),
        ("X-Token", [FRESH, "Vary: *"]),
    ],
)
async def test_no_user_gets_the_response_to_another(proxy, origin, prime, field, answer):
    users = ["alice", "bob", "carol"]
    # With a known variant, they wait for each other whatever their credentials.
    await prime(FRESH, "Vary: X-Lang", asking=["X-Lang: other"])
    visit, clients = await gather_crowd(proxy, origin, *([f"{field}: {user}"] for user in users))
    origin.serving = lambda visit: response_bytes(
        *answer, body=visit.headers[field.lower()].encode()
    )
    visit.finish(origin.serving(visit))
    assert await bodies(clients) == [user.encode() for user in users]


async def test_guarded_client_neither_waits_for_nor_joins_a_protected_download(start_proxy, origin):
    proxy = await start_proxy(trust_loopback=False, trust="127.0.0.1", allow=OTHER_CLIENT)
    visit, [trusted] = await gather_crowd(proxy, origin, [])
    assert (await proxy.fetch(origin.url, source=OTHER_CLIENT)).status == 403
    visit.send(response_head(FRESH, "Content-Length: 4") + b"bo")
    await trusted.head()
    assert (await proxy.fetch(origin.url, source=OTHER_CLIENT)).status == 403


async def test_no_cache_is_shared_only_after_a_validation_begun_for_the_waiters(proxy, origin):
    visit, clients = await gather_crowd(proxy, origin, *[[]] * 10)
    visit.finish(response_bytes("Cache-Control: no-cache", TAG))
    second = await origin.next_visit()
    assert second.headers["if-none-match"] == '"v1"'
    await proxy.until("waiting_requests", 8)
    second.finish(response_bytes(TAG, status=304))
    assert (await bodies(clients), len(origin.visits)) == ([b"body"] * 10, 2)


async def test_equal_requests_share_a_response_that_is_stale_on_arrival(proxy, origin):
    visit, clients = await gather_crowd(proxy, origin, [], [], [])
    visit.finish(response_bytes(TAG))
    assert (await bodies(clients), len(origin.visits)) == ([b"body"] * 3, 1)


async def test_uncacheable_response_releases_all_and_is_remembered(proxy, origin):
    async def all_go_at_once(clients, count, *fields):
        for visit in [await origin.next_visit() for _ in range(count)]:
            visit.finish(response_bytes(*fields))
        assert await bodies(clients) == [b"body"] * len(clients)

    visit, clients = await gather_crowd(proxy, origin, *[[]] * 5)
    visit.finish(response_bytes("Cache-Control: no-store"))
    await all_go_at_once(clients, 4, "Cache-Control: no-store")
    await all_go_at_once([await proxy.ask(origin.url) for _ in range(5)], 5, FRESH)
    # Now that it has been cacheable, requests for it wait again.
    origin.serving = response_bytes(status=204)
    await proxy.fetch(origin.url, method="DELETE")
    await gather_crowd(proxy, origin, [], [])


async def test_waiters_ask_for_themselves_if_the_first_request_fails(proxy, origin):
    visit, clients = await gather_crowd(proxy, origin, [], [], [])
    origin.serving = response_bytes(FRESH)
    visit.close()
    assert [response.status for response in await responses(clients)] == [502, 200, 200]


async def test_waiting_has_a_limit(start_proxy, origin):
    proxy = await start_proxy(collapse_timeout="100ms")
    await gather_crowd(proxy, origin, [])
    origin.serving = response_bytes(FRESH)
    assert (await proxy.fetch(origin.url)).body == b"body"


@pytest.mark.parametrize("framing", ["Content-Length: 9", CHUNKED])
async def test_failed_fill_is_an_error_to_every_reader(proxy, origin, framing):
    visit, clients = await gather_crowd(proxy, origin, [], [], [])
    visit.send(response_head(FRESH, framing) + (chunk(b"part") if framing == CHUNKED else b"part"))
    for client in clients:
        await client.head()
        assert await client.some_body() == b"part"
    visit.close()
    for client in clients:
        with pytest.raises(h11.RemoteProtocolError):
            await client.rest_of_body()
    assert sorted(await proxy.logged(3)) == ["TCP_CF_HIT_ABORTED/200"] * 2 + [
        "TCP_MISS_ABORTED/200"
    ]
    assert (await proxy.fetch(origin.url, CACHED_ONLY)).status == 504
    assert await proxy.metric("upstream_errors_total cut-short") == 1


@pytest.mark.parametrize("sent_before", [0, -2])
async def test_request_after_an_invalidation_gets_nothing_from_before(proxy, origin, sent_before):
    wire = response_bytes(FRESH, body=b"old")
    visit, [first, second] = await gather_crowd(proxy, origin, [], [])
    visit.send(wire[:sent_before])
    await proxy.until("waiting_requests", 0 if sent_before else 1)
    origin.serving = response_bytes(FRESH, body=b"new")
    await proxy.fetch(origin.url, method="PUT")
    assert (await proxy.fetch(origin.url)).body == b"new"
    visit.finish(wire[sent_before:])
    assert await bodies([first, second]) == [b"old", b"old" if sent_before else b"new"]
    assert (await proxy.fetch(origin.url, CACHED_ONLY)).body == b"new"


async def test_invalidation_wins_over_a_304_that_others_wait_for(proxy, origin, prime):
    await prime(FRESH, TAG, body=b"old", wait=61)
    visit, [_, waiter] = await gather_crowd(proxy, origin, [], [])
    origin.serving = response_bytes(FRESH, body=b"new")
    await proxy.fetch(origin.url, method="PUT")
    visit.finish(response_bytes(FRESH, TAG, status=304))
    assert (await waiter.response()).body == b"new"


async def test_body_that_outgrows_the_store_reaches_every_reader(start_proxy, origin, tier):
    proxy = await start_proxy(**{"memory": "2MiB", "disk": "2MiB"} | tier)
    visit, clients = await gather_crowd(proxy, origin, [], [], [])
    visit.send(response_head(FRESH, CHUNKED))
    for client in clients:
        await client.head()
    visit.finish(chunk(LARGE) + chunk(b""))
    got = await asyncio.gather(*(client.rest_of_body() for client in clients))
    assert [body == LARGE for body in got] == [True] * 3
    assert (await proxy.fetch(origin.url, CACHED_ONLY)).status == 504
    assert len(origin.visits) == 1


async def test_newer_response_wins_over_one_that_is_still_arriving(proxy, origin):
    visit, [first] = await gather_crowd(proxy, origin, [])
    visit.send(response_head(FRESH, TAG, "Content-Length: 3") + b"ol")
    await first.head()
    origin.serving = response_bytes(FRESH, 'ETag: "v2"', body=b"new")
    assert (await proxy.fetch(origin.url, "Cache-Control: no-cache")).body == b"new"
    visit.finish(b"d")
    assert await first.rest_of_body() == b"old"
    assert (await proxy.fetch(origin.url, CACHED_ONLY)).body == b"new"


@pytest.mark.parametrize(
    ("first", "second", "rules"),
    [
        (["Cookie: id=1"], ["Cookie: id=2"], ""),
        (["Authorization: Bearer 1"], ["Authorization: Bearer 2"], ""),
        (["X-Api-Key: 1"], ["X-Api-Key: 2"], ""),
        (["Cache-Control: no-cache"], ["Cache-Control: no-cache"], ""),
        ([], ["Pragma: no-cache"], ""),
        ([], ["Cache-Control: max-age=0"], ""),
        ([], [], 'path="/a", collapse=false'),
    ],
)
async def test_long_polls_do_not_wait_for_each_other(start_proxy, origin, first, second, rules):
    proxy = await start_proxy(rules=rules, collapse_timeout="1h")
    await proxy.ask(origin.url, *first)
    await origin.next_visit()
    client = await proxy.ask(origin.url, *second)
    (await origin.next_visit()).finish(response_bytes(body=b"own"))
    assert (await client.response()).body == b"own"
