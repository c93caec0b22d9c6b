import asyncio
import json
import threading
from contextlib import nullcontext

import h11
import pytest

from proxy.fetching.vouching import contents
from tests.support.messages import noise, response_bytes
from tests.support.proxy import TIERS
from tests.support.registry import ACCEPT, OWNER, Registry, authorisation, digest_of, pull
from tests.support.sites import basic, bearer

LARGE = 3_000_000


@pytest.mark.parametrize("tier", TIERS.values(), ids=TIERS)
async def test_second_pull_fetches_nothing_and_a_moved_tag_is_seen(
    start_proxy, registry, cdn, tier
):
    proxy, image = await start_proxy(preset="containers"), registry.push("app", b"a", noise(LARGE))
    assert await pull(proxy, registry, "app") == image
    assert cdn.sent() == sum(map(len, image[1:]))
    cdn.signed.clear()
    assert await pull(proxy, registry, "app") == image
    assert (cdn.sent(), registry.manifests_pulled()) == (0, 1)
    moved = registry.push("app", b"b", noise(LARGE))
    assert await pull(proxy, registry, "app") == moved
    assert cdn.sent() == sum(map(len, moved[1:3]))


async def test_pull_by_tag_or_digest_works_in_an_outage(proxy, registry, cdn, outage):
    image = registry.push("app", noise(LARGE))
    await pull(proxy, registry, "app")
    proxy = await outage(registry, cdn)
    assert await pull(proxy, registry, "app") == image
    assert await pull(proxy, registry, "app", tag=digest_of(image[0])) == image
    assert await pull(proxy, registry, "app", tag="2") is None


async def test_client_that_sends_no_ping_gets_its_challenge_in_an_outage(proxy, registry):
    """As containerd, which also asks for every scope that it is told of."""
    name = "private/app"
    manifest, url = registry.push(name, b"a")[0], f"{registry.base}/v2/{name}/manifests/1"
    for status in (None, 503):
        registry.fail(status)
        challenge = await proxy.fetch(url, ACCEPT, method="HEAD")
        assert f'realm="{registry.base}/token"' in challenge["WWW-Authenticate"]
        granted = await proxy.fetch(f"{registry.token_url(name)}&scope=a:b:*", basic(OWNER))
        fields = ACCEPT, bearer(json.loads(granted.body)["token"])
        digest = (await proxy.fetch(url, *fields, method="HEAD"))["Docker-Content-Digest"]
        assert (await proxy.fetch(url[:-1] + digest, *fields)).body == manifest


async def test_silent_registry_is_given_up(start, registry):
    proxy, image = await start(outage_timeout=0.05), registry.push("app", b"a")
    await pull(proxy, registry, "app")
    registry.instead = lambda visit: b""
    assert await pull(proxy, registry, "app") == image


async def test_token_from_an_outage_does_when_it_is_over(proxy, registry):
    registry.push("app", b"a")
    await pull(proxy, registry, "app")
    registry.fail(503)
    fields = await authorisation(proxy, registry, "app")
    registry.fail(None)
    moved = registry.push("app", b"b")
    got = await proxy.fetch(f"{registry.base}/v2/app/manifests/1", ACCEPT, *fields)
    assert got.body == moved[0]


async def test_deleted_tag_stays_deleted_in_an_outage(proxy, registry):
    registry.push("app", b"a")
    await pull(proxy, registry, "app")
    del registry.held["app"]["1"]
    assert await pull(proxy, registry, "app") is None
    registry.fail(503)
    assert await pull(proxy, registry, "app") is None


async def test_tag_in_an_outage_is_of_a_type_that_the_client_takes(proxy, registry):
    registry.push("app", b"a")
    await pull(proxy, registry, "app")
    registry.fail(503)
    url, fields = f"{registry.base}/v2/app/manifests/1", await authorisation(proxy, registry, "app")
    assert (await proxy.fetch(url, "Accept: other/type", *fields)).status == 503
    got = await proxy.fetch(url, "Accept: other/type", ACCEPT, *fields)
    assert (got.status, got["Docker-Content-Digest"]) == (200, digest_of(got.body))


async def test_public_layer_is_fetched_once_for_all_repositories_and_hosts(
    proxy, registry, cdn, start_origin, outage
):
    other = Registry(await start_origin(), cdn)
    places = [(registry, "a"), (registry, "b"), (other, "c")]
    images = [host.push(name, noise(LARGE), name.encode()) for host, name in places]
    assert [await pull(proxy, *place) for place in places] == images
    assert LARGE < cdn.sent() < 2 * LARGE
    proxy = await outage(registry, other, cdn)
    assert [await pull(proxy, *place) for place in places] == images


@pytest.mark.parametrize("size", [100, LARGE])
async def test_layer_with_the_wrong_hash_is_not_kept(proxy, registry, cdn, caplog, size):
    image = registry.push("app", noise(size))
    cdn.spoil = lambda body: body[:-1] + b"?"
    assert await pull(proxy, registry, "app") != image
    cdn.spoil = lambda body: body
    assert await pull(proxy, registry, "app") == image
    assert f"dropped {registry.blob_url('app', image[2])}" in caplog.text


@pytest.mark.parametrize("is_right", [True, False])
async def test_layer_is_sent_during_a_long_check_but_not_finished(
    proxy, registry, cdn, monkeypatch, is_right
):
    layer, may_end, judge = registry.push("app", noise(LARGE))[2], threading.Event(), contents.judge
    monkeypatch.setattr(contents, "LONGEST_WAIT", 0)
    monkeypatch.setattr(contents, "judge", lambda *given: may_end.wait(60) and judge(*given))
    sent = layer if is_right else bytes(len(layer))
    url, cdn.spoil = registry.blob_url("app", layer), lambda body: sent
    fields = await authorisation(proxy, registry, "app")
    await proxy.fetch(url, *fields)
    client = await proxy.ask(url, *fields)
    await client.head()
    assert await client.body_bytes(len(layer) - 1) == sent[:-1]
    may_end.set()
    with nullcontext() if is_right else pytest.raises(h11.RemoteProtocolError):
        assert await client.rest_of_body() == layer[-1:]


async def test_layer_that_was_cut_resumes_after_a_restart(start, proxy, registry, cdn):
    layer = registry.push("app", noise(LARGE))[2]
    url, cdn.cut = registry.blob_url("app", layer), 2_000_000
    with pytest.raises(h11.RemoteProtocolError):
        await proxy.fetch(url, *await authorisation(proxy, registry, "app"))
    proxy = await start()
    fields = await authorisation(proxy, registry, "app")
    assert (await proxy.fetch(url, *fields)).body == layer
    got = await proxy.fetch(url, "Range: bytes=5-", *fields)
    assert (got.status, got.body, cdn.sent()) == (206, layer[5:], len(layer))


async def test_crowd_shares_one_fetch_and_a_slow_client_holds_up_nobody(proxy, registry, cdn):
    layer = registry.push("app", noise(4 * LARGE))[2]
    url = registry.blob_url("app", layer)
    logins = [await authorisation(proxy, registry, "app") for _ in range(5)]
    slow = await proxy.connect(window=4096)
    slow.send(f"GET {url} HTTP/1.1\r\nHost: x\r\n{logins.pop()[0]}\r\n\r\n".encode())
    got = await asyncio.gather(*(proxy.fetch(url, *fields) for fields in logins))
    got.append(await slow.response())
    assert [(each.body, each["Docker-Content-Digest"]) for each in got] == [
        (layer, digest_of(layer))
    ] * 5
    assert cdn.sent() == len(layer)


async def test_full_cache_still_serves_whole_images(start, registry):
    proxy = await start(disk="8MiB", memory="1MiB")
    sizes = {"a": LARGE, "b": LARGE + 1, "c": LARGE + 2, "huge": 4 * LARGE}
    images = {name: registry.push(name, noise(size, size)) for name, size in sizes.items()}
    for name in [*images, *images]:
        assert await pull(proxy, registry, name) == images[name]
    registry.fail(503)
    for name, image in images.items():
        assert await pull(proxy, registry, name) in (image, None)


@pytest.mark.parametrize("status", [401, 403, 405])
async def test_registry_that_refuses_every_head_is_cached(proxy, registry, cdn, status):
    image, refusal = registry.push("app", noise(1000)), response_bytes(status=status)
    registry.instead = lambda visit: refusal if visit.method == "HEAD" else None
    assert await pull(proxy, registry, "app") == image
    cdn.sent()
    assert await pull(proxy, registry, "app") == image
    assert cdn.sent() == 2
    registry.fail(503)
    assert await pull(proxy, registry, "app") == image


async def test_pull_limit_reaches_the_client(proxy, registry):
    registry.push("app", b"a")
    limited = response_bytes("Retry-After: 60", status=429, body=b"too many")
    fields = await authorisation(proxy, registry, "app")
    registry.instead = lambda visit: limited if visit.method == "GET" else None
    got = await proxy.fetch(f"{registry.base}/v2/app/manifests/1", ACCEPT, *fields)
    assert (got.status, got["Retry-After"], got.body) == (429, "60", b"too many")


@pytest.mark.parametrize(
    "path", ["/v2/", "/token?scope=repository:app:pull", "/v2/app/manifests/1", "/v2/app/blobs/"]
)
@pytest.mark.parametrize(
    ("field", "body"),
    [
        ("Content-Type: text/html", b"<html>Sign in to this network"),
        ("Content-Encoding: br", b"\x0b\x02"),
        ("Content-Type: text/html", noise(9_000_000)),
    ],
    ids=["page", "encoded", "huge"],
)
async def test_reply_that_is_not_understood_is_relayed_and_not_kept(
    proxy, registry, path, field, body
):
    url = registry.base + path + digest_of(b"") * path.endswith("blobs/")
    registry.instead = lambda visit: response_bytes(field, "X-Odd: 1", body=body)
    got = await proxy.fetch(url)
    assert (got.status, got["X-Odd"], got.body == body) == (200, "1", True)
    registry.fail(503)
    assert (await proxy.fetch(url)).status == 503


async def test_push_gets_no_token_in_an_outage(proxy, registry):
    url = registry.token_url("app", "pull,push")
    assert json.loads((await proxy.fetch(url)).body)["token"] in registry.tokens
    registry.fail(503)
    assert (await proxy.fetch(url)).status == 503
    assert (await proxy.fetch(f"{registry.base}/v2/", bearer("any"))).status == 503
