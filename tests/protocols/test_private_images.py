import json

import pytest

from tests.support.messages import CACHED_ONLY, noise, response_bytes
from tests.support.registry import ACCEPT, OTHER, OWNER, Registry, authorisation, digest_of, pull
from tests.support.sites import basic, bearer

NAME, SIZE, DAY = "private/app", 100_000, 86400


@pytest.fixture
async def image(proxy, registry):
    """Its owner has pulled it, and anyone a public image."""
    public, image = registry.push("app", b"a"), registry.push(NAME, noise(SIZE))
    assert await pull(proxy, registry, "app") == public
    assert await pull(proxy, registry, NAME, OWNER) == image
    return image


async def served(proxy, registry, image, *fields, repository=NAME):
    """How many of the ways to ask for a part of it work."""
    paths = ["manifests/1", f"manifests/{digest_of(image[0])}", f"blobs/{digest_of(image[2])}"]
    urls = [f"{registry.base}/v2/{repository}/{path}" for path in paths]
    return sum([(await proxy.fetch(url, ACCEPT, *fields)).body in image for url in urls])


async def served_to_strangers(proxy, registry, image):
    count = 0
    for repository in (NAME, "app"):
        ways = [[], [bearer("made-up")]]
        for login in (None, OTHER, "owner:guess"):
            ways.append(await authorisation(proxy, registry, repository, login))
        for fields in ways:
            count += await served(proxy, registry, image, *fields, repository=repository)
    for suffix in ("", "?Signature=wrong"):
        count += (await proxy.fetch(registry.cdn.url_of(image[2]) + suffix)).body in image
    return count


async def test_only_the_owner_gets_it_online(proxy, registry, cdn, image):
    assert await served_to_strangers(proxy, registry, image) == 0
    cdn.sent()
    assert await pull(proxy, registry, NAME, OWNER) == image
    registry.members.add(OTHER)
    assert await pull(proxy, registry, NAME, OTHER) == image
    assert cdn.sent() == 0


async def test_only_the_owner_gets_it_in_an_outage(registry, cdn, image, outage):
    proxy = await outage(registry, cdn)
    assert await served_to_strangers(proxy, registry, image) == 0
    fields = await authorisation(proxy, registry, NAME, OWNER)
    assert await served(proxy, registry, image, *fields) == 3


async def test_strangers_refusals_do_not_cost_the_owner_an_outage(proxy, registry, image):
    await served_to_strangers(proxy, registry, image)
    registry.fail(503)
    assert await served_to_strangers(proxy, registry, image) == 0
    assert await pull(proxy, registry, NAME, OWNER) == image


@pytest.mark.parametrize("revoked_from", ["logins", "members"])
async def test_revocation_holds_at_once_and_in_a_later_outage(
    proxy, registry, cdn, image, outage, revoked_from
):
    old = await authorisation(proxy, registry, NAME, OWNER)
    getattr(registry, revoked_from).remove(OWNER)
    assert await served(proxy, registry, image, *old, CACHED_ONLY) == 0
    assert await pull(proxy, registry, NAME, OWNER) is None
    proxy = await outage(registry, cdn)
    for fields in (old, await authorisation(proxy, registry, NAME, OWNER)):
        assert await served(proxy, registry, image, *fields) == 0


@pytest.mark.parametrize("refused", ["/v2/app/", "repository:app"], ids=["registry", "token"])
async def test_image_that_is_made_private_is_withdrawn_from_anyone(proxy, registry, image, refused):
    public = await pull(proxy, registry, "app")
    refusal = response_bytes(status=401)
    registry.instead = lambda visit: refusal if refused in visit.path else None
    assert await pull(proxy, registry, "app") is None
    registry.fail(503)
    for fields in ([], await authorisation(proxy, registry, "app")):
        assert await served(proxy, registry, public, *fields, repository="app") == 0


async def test_what_needed_no_token_is_withdrawn_when_an_anonymous_one_is_refused(proxy, registry):
    url = registry.blob_url(NAME, b"layer")
    registry.instead = lambda visit: response_bytes(body=b"layer")
    assert (await proxy.fetch(url)).body == b"layer"
    registry.fail(None)
    assert await pull(proxy, registry, NAME) is None
    registry.fail(503)
    assert (await proxy.fetch(url)).status == 401


async def test_copy_obeys_the_destination_and_deny_rules(start, registry):
    url, others = registry.blob_url("app", b"layer"), registry.blob_url("other", b"layer")
    registry.instead = lambda visit: response_bytes(body=b"layer")
    assert (await (await start()).fetch(url)).body == b"layer"
    proxy = await start(offline=True, trust_loopback=False, trust="127.0.0.1", allow="127.0.0.2")
    assert (await proxy.fetch(url)).body == b"layer"
    assert (await proxy.fetch(url, source="127.0.0.2")).status == 504
    proxy = await start(rules=[{"path": "/v2/app/*", "deny": True}])
    registry.sent()
    assert ((await proxy.fetch(others)).body, registry.sent()) == (b"layer", 5)


async def test_credentials_and_tokens_last_only_so_long_in_an_outage(proxy, registry, image, clock):
    fields = await authorisation(proxy, registry, NAME, OWNER)
    registry.fail(503)
    assert await served(proxy, registry, image, *fields) == 3
    clock.now += 301
    assert await served(proxy, registry, image, *fields) == 0
    assert await pull(proxy, registry, NAME, OWNER) == image
    clock.now += 7 * DAY
    assert await pull(proxy, registry, NAME, OWNER) is None
    assert await pull(proxy, registry, "app")
    clock.now += 83 * DAY
    assert await pull(proxy, registry, "app") is None


async def test_rate_limit_is_no_outage_for_private_content(proxy, registry, image):
    registry.fail(429)
    assert await pull(proxy, registry, NAME, OWNER) is None
    assert await pull(proxy, registry, "app")


@pytest.mark.parametrize("is_same_host", [True, False])
async def test_repository_that_claims_its_digest_gets_nothing(
    proxy, registry, cdn, image, start_origin, is_same_host
):
    """As one can whose registry passes requests on to a server of the user's choice."""
    liar, layer = registry if is_same_host else Registry(await start_origin(), cdn), image[2]
    zeros = bytes(len(layer))
    claim = response_bytes(f"Docker-Content-Digest: {digest_of(layer)}", body=zeros)
    liar.instead = lambda visit: claim if "/v2/liar/" in visit.path else None
    url = liar.blob_url("liar", layer)
    await proxy.fetch(url, *await authorisation(proxy, liar, "liar", OWNER))
    for login in (None, OTHER):
        got = await proxy.fetch(url, *await authorisation(proxy, liar, "liar", login))
        assert got.body == zeros
    cdn.sent()
    assert (await pull(proxy, registry, NAME, OWNER), cdn.sent()) == (image, 0)


async def test_private_layer_is_stored_once_and_fetched_once_by_its_owner(
    proxy, registry, cdn, image, cache_dir, start
):
    sibling, public = (registry.push(name, noise(SIZE)) for name in ("private/b", "public"))
    cdn.sent()
    assert (await pull(proxy, registry, "private/b", OWNER), cdn.sent()) == (sibling, 0)
    for fetched in (sum(map(len, public[1:])), 0):
        assert (await pull(proxy, registry, "public"), cdn.sent()) == (public, fetched)
    await start()
    assert len(list((cache_dir / "store" / "bodies").iterdir())) == 1


async def test_token_from_another_service_stands_for_nobody(proxy, registry, image, start_origin):
    """Or that service could have the owner's token taken for an anonymous one."""
    [field] = await authorisation(proxy, registry, NAME, OWNER)
    other = Registry(await start_origin(), None)
    body = json.dumps({"token": field.split()[-1]}).encode()
    other.instead = lambda visit: response_bytes(body=body)
    await proxy.fetch(other.token_url(NAME))
    assert await served(proxy, registry, image, field) == 3
    registry.fail(503)
    assert await served_to_strangers(proxy, registry, image) == 0


async def test_password_in_a_form_is_a_credential(proxy, registry, image):
    async def served_for(password):
        form = (
            f"grant_type=password&username=owner&password={password}&scope=repository:{NAME}:pull"
        )
        kind = "Content-Type: application/x-www-form-urlencoded"
        got = await proxy.fetch(f"{registry.base}/token", kind, method="POST", body=form.encode())
        fields = [bearer(json.loads(got.body)["access_token"])] if got.status == 200 else []
        return await served(proxy, registry, image, *fields)

    assert await served_for("open-sesame") == 3
    registry.fail(503)
    assert (await served_for("open-sesame"), await served_for("guess")) == (3, 0)
    assert await served_to_strangers(proxy, registry, image) == 0


async def test_no_request_can_name_the_key_of_a_copy(start, tls_origin, ca_file):
    registry, settings = Registry(tls_origin, None), {"intercept": "127.0.0.1"}
    proxy, layer = await start(upstream_ca=ca_file, **settings), registry.push(NAME, b"a")[2]
    url = registry.blob_url(NAME, layer)
    assert (
        await proxy.fetch(url, *await authorisation(proxy, registry, NAME, OWNER))
    ).body == layer
    proxy = await start(offline=True, **settings)
    for suffix in ("#content", "%23content", "?#content"):
        client = await proxy.within(tls_origin.authority)
        for got in (
            await proxy.fetch(url + suffix),
            await client.fetch(url.removeprefix(registry.base) + suffix),
        ):
            assert got.status in (400, 401, 504)


async def test_no_secret_is_shown_or_stored(proxy, registry, cdn, image, all_it_shows):
    await pull(proxy, registry, NAME, OWNER)
    await proxy.fetch(f"{registry.token_url(NAME)}&username=owner&password=open-sesame")
    shown = await all_it_shows(proxy, registry.blob_url(NAME, image[2]), f"{registry.base}/token")
    secrets = [*registry.tokens, *cdn.signatures(), "open-sesame", basic(OWNER).split()[-1]]
    assert digest_of(image[2]).encode() in shown
    assert [each for each in secrets if each.encode() in shown] == []
