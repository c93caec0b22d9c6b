"""The operator's rules, on the wire."""

import asyncio

import pytest

from tests.support.messages import FRESH, TAG, date, response_bytes

YEAR = 365 * 86400
IMMUTABLE = {"host": "*", "immutable": True}
FOLLOW = {"path": "/stable", "follow_redirects": True, "immutable": True}


def redirect(url, *fields):
    return response_bytes(f"Location: {url}", *fields, status=302)


@pytest.mark.parametrize("fields", [[], ["Cache-Control: no-cache", TAG], [FRESH]])
async def test_immutable_is_fetched_once(start_proxy, origin, clock, fields):
    proxy, origin.serving = await start_proxy(rules=[IMMUTABLE]), response_bytes(*fields)
    await proxy.fetch(origin.url)
    clock.now += YEAR
    assert (await proxy.fetch(origin.url, "Cache-Control: max-age=0")).body == b"body"
    assert len(origin.visits) == 1


@pytest.mark.parametrize(
    ("asking", "response"),
    [
        ([], response_bytes("Cache-Control: no-store")),
        ([], response_bytes("Cache-Control: private")),
        ([], response_bytes(status=404)),
        ([], b"HTTP/1.1 200 OK\r\nConnection: close\r\n\r\nperhaps cut"),
        (["Authorization: Basic x"], response_bytes(FRESH)),
        (["Authorization: Basic x"], response_bytes("Cache-Control: public, no-cache", TAG)),
        (["Authorization: Basic x"], response_bytes("Cache-Control: s-maxage=5", TAG)),
        (["Private-Token: x"], response_bytes("Cache-Control: no-cache", TAG)),
        (["Cookie: a=b"], response_bytes(TAG)),
    ],
)
async def test_no_rule_shares_what_the_rfc_would_not(restart, origin, clock, asking, response):
    proxy = await restart(rules=[IMMUTABLE])
    client = await proxy.ask(origin.url, *asking)
    (await origin.next_visit()).close(response)
    await client.response()
    clock.now += 10
    origin.serving = response_bytes(status=401)
    assert (await (await restart(rules=[IMMUTABLE], offline=True)).fetch(origin.url)).status == (
        200 if b"perhaps" in response else 504
    )
    assert (await (await restart(rules=[IMMUTABLE])).fetch(origin.url)).status == 401


async def test_lifetime_holds_for_what_is_stored_already(restart, origin, clock):
    origin.serving = response_bytes(FRESH)
    await (await restart()).fetch(origin.url)
    clock.now += 100
    for rules, status in [
        ([{"path": "/a", "lifetime": "5m"}], "hit; ttl=200"),
        ([{"path": "/b", "lifetime": "5m"}], "fwd=stale; stored"),
        ([{"path": "/a", "lifetime": 0}], "fwd=stale; stored"),
        ([{"path": "/a", "never_cache": True}, IMMUTABLE], "fwd=bypass; detail=rule"),
    ]:
        assert (await (await restart(rules=rules)).fetch(origin.url)).cache_status == status


async def test_crowd_for_an_immutable_makes_one_request(start_proxy, origin):
    proxy = await start_proxy(rules=[IMMUTABLE])
    clients = [await proxy.ask(origin.url, f"User-Agent: {number}") for number in range(4)]
    await proxy.until("waiting_requests", 3)
    (await origin.next_visit()).finish(response_bytes())
    got = await asyncio.gather(*(client.response() for client in clients))
    assert ([each.body for each in got], len(origin.visits)) == ([b"body"] * 4, 1)


@pytest.mark.parametrize(
    ("control", "days", "status"),
    [("max-age=600", 20, 200), ("max-age=600", 100, 502), ("must-revalidate", 1, 504)],
)
async def test_preset_validates_indexes_and_has_them_when_the_origin_is_down(
    start_proxy, origin, clock, control, days, status
):
    proxy, url = await start_proxy(preset="packages"), origin.base + "/dists/stable/InRelease"
    asking = ["User-Agent: Debian APT-HTTP/1.3", "Cache-Control: max-age=0"]
    for body in (b"old", b"new"):
        fields = f"Cache-Control: {control}", f"Last-Modified: {date(-YEAR)}"
        origin.serving = response_bytes(*fields, body=body)
        assert (await proxy.fetch(url)).body == body
    origin.stop()
    clock.now += days * 86400
    assert (await proxy.fetch(url, *asking)).status == status


async def test_mirrors_and_dropped_parameters_share_a_key(start_proxy, origin, start_origin):
    mirror = await start_origin()
    rules = [
        {"host": mirror.authority, "root": "/pub", "same_as": origin.authority},
        {"host": "*", "drop_query": ["sig", "X-Amz-*"]},
    ]
    proxy = await start_proxy(rules=rules)
    origin.serving = mirror.serving = response_bytes(FRESH)
    await proxy.fetch(first := mirror.base + "/pub/a?sig=1&v=2&X-Amz-Date=3")
    assert mirror.visits[0].path == "/pub/a?sig=1&v=2&X-Amz-Date=3"
    assert (await proxy.log_line()).split()[6] == first.partition("sig")[0]
    assert (await proxy.fetch(origin.url + "?v=2&sig=9")).cache_status.startswith("hit")
    assert (await proxy.fetch(origin.url + "?v=3")).cache_status.startswith("fwd")
    mirror.serving = response_bytes("Location: a?v=2")
    await proxy.fetch(mirror.base + "/pub/upload", method="POST")
    assert (await proxy.fetch(origin.url + "?v=2")).cache_status.startswith("fwd")


async def test_denied_hosts_and_paths_never_reach_an_origin(start_proxy, origin):
    proxy = await start_proxy(
        allow_host=["127.0.0.0/8", "*.test"],
        deny_host="site.test",
        rules=[{"path": "/secret/*", "deny": True}],
    )
    named, origin.serving = f"site.test.:{origin.port}", response_bytes()
    for url in (origin.base + "/a/../%73ecret/x", f"http://{named}/", "http://other.example/"):
        got = await proxy.fetch(url)
        assert (got.status, b"deny_host" in got.body) == (403, True)
    assert (await proxy.fetch(named, method="CONNECT")).status == 403
    assert (await proxy.logged(4), origin.visits) == (["TCP_DENIED/403"] * 4, [])
    assert (await proxy.fetch(origin.url)).status == 200


async def test_signed_url_is_stored_under_the_stable_one(start_proxy, origin, start_origin, clock):
    proxy, cdn = await start_proxy(rules=[FOLLOW]), await start_origin()
    hops = {"/stable": redirect("next"), "/next": redirect(cdn.url + "?sig=a b", "Vary: Accept")}
    origin.serving = lambda visit: hops[visit.path]
    cdn.serving = response_bytes("Set-Cookie: cdn=1", "Strict-Transport-Security: max-age=9")
    got = await proxy.fetch(origin.base + "/stable")
    assert (got.body, got["Set-Cookie"], got["Strict-Transport-Security"]) == (b"body", None, None)
    assert (cdn.visits[0].path, cdn.visits[0].headers["host"]) == ("/a?sig=a%20b", cdn.authority)
    clock.now += YEAR
    assert (await proxy.fetch(origin.base + "/stable")).cache_status.startswith("hit")
    other = await proxy.fetch(origin.base + "/stable", "Accept: other")
    assert other.cache_status.startswith("fwd=vary-miss")
    assert (await proxy.fetch(origin.base + "/next")).status == 302


@pytest.mark.parametrize("credential", ["Authorization: x", "Cookie: x", "X-JFrog-Art-Api: x"])
async def test_credentials_stay_with_their_host_and_earn_others_nothing(
    start_proxy, origin, start_origin, credential
):
    proxy, cdn = await start_proxy(rules=[FOLLOW]), await start_origin()
    origin.serving, cdn.serving = redirect(cdn.url), response_bytes(FRESH + ", public")
    assert (await proxy.fetch(origin.base + "/stable", credential, "Odd: x")).body == b"body"
    assert set(cdn.visits[0].headers) == {"host", "via"}
    origin.serving = response_bytes(status=401)
    assert (await proxy.fetch(origin.base + "/stable")).status == 401


async def test_each_hop_passes_the_checks(start_proxy, origin, start_origin):
    elsewhere, url = await start_origin(host="127.0.0.2"), origin.base + "/stable"
    origin.serving, elsewhere.serving = redirect(elsewhere.url), response_bytes()
    for settings in (
        {"deny_host": "127.0.0.2"},
        {"allow_destination": "127.0.0.1", "allow": "127.0.0.1", "trust_loopback": False},
        # An origin that anyone may reach cannot lead even a trusted client further in.
        {"allow_destination": "127.0.0.1"},
    ):
        assert (await (await start_proxy(rules=[FOLLOW], **settings)).fetch(url)).status == 403
    assert elsewhere.visits == []


async def test_result_of_a_protected_hop_is_hidden_from_guarded_clients(
    start_proxy, origin, start_origin
):
    public = await start_origin(host="127.0.0.2")
    origin.serving, public.serving = redirect(public.url), response_bytes()
    access = {"trust_loopback": False, "trust": "127.0.0.1", "allow": "127.0.0.3"}
    proxy = await start_proxy(rules=[FOLLOW], allow_destination="127.0.0.2", **access)
    assert (await proxy.fetch(origin.base + "/stable")).status == 200
    assert (await proxy.fetch(origin.base + "/stable", source="127.0.0.3")).status == 403


async def test_loops_and_downgrades_are_not_followed(start_proxy, origin, tls_origin, ca_file):
    proxy = await start_proxy(rules=[FOLLOW], upstream_ca=ca_file)
    origin.serving, tls_origin.serving = redirect("/stable"), redirect(origin.url)
    assert (await proxy.fetch(tls_origin.base + "/stable"))["Location"] == origin.url
    looped = await proxy.fetch(origin.base + "/stable")
    assert (looped.status, b"more than 10 times" in looped.body) == (502, True)
