import json

import pytest

from tests.support.forge import OTHER, OWNER
from tests.support.messages import noise, response_bytes
from tests.support.sites import as_json, basic, sha256

NAME, DATA = "private/tool", noise(100_000)
OBJECT = {"oid": sha256(DATA), "size": len(DATA)}


@pytest.fixture
def batch(forge):
    forge.large[NAME, sha256(DATA)] = DATA

    def batch(proxy, *fields, name=NAME, operation="download"):
        body = json.dumps({"operation": operation, "objects": [OBJECT]}).encode()
        url = f"{forge.base}/{name}.git/info/lfs/objects/batch"
        return proxy.fetch(url, *fields, method="POST", body=body)

    return batch


@pytest.fixture
def ticket(batch):
    async def ticket(proxy, *fields, **options):
        """The URL and the fields for a download, if it is granted."""
        got = await batch(proxy, *fields, **options)
        granted = json.loads(got.body)["objects"][0] if got.status == 200 else {}
        if action := granted.get("actions", {}).get("download"):
            return [action["href"], *map(": ".join, action.get("header", {}).items())]
        return None

    return ticket


@pytest.fixture
def gets(ticket):
    async def gets(proxy, *fields, then=(), **options):
        given = await ticket(proxy, *fields, **options)
        return bool(given) and (await proxy.fetch(*given, *then)).body == DATA

    return gets


async def test_object_is_fetched_once_and_only_for_members(proxy, forge, cdn, gets, outage):
    for is_up in (True, True, False):
        proxy = proxy if is_up else await outage(forge, cdn)
        assert await gets(proxy, basic(OWNER))
        assert not await gets(proxy)
        assert not await gets(proxy, basic(OTHER))
        assert not await gets(proxy, name="acme/tool")
        assert (await proxy.fetch(cdn.url_of(DATA))).body != DATA
    assert cdn.sent() < len(DATA) + 100


async def test_revocation_holds_in_a_later_outage(proxy, forge, gets, ticket):
    assert await gets(proxy, basic(OWNER))
    old = await ticket(proxy, basic(OWNER))
    forge.members.clear()
    assert not await gets(proxy, basic(OWNER))
    forge.fail(503), forge.cdn.fail(503)
    assert not await gets(proxy, basic(OWNER))
    assert (await proxy.fetch(*old)).status == 503


async def test_ticket_is_good_for_one_object_and_a_short_time(proxy, forge, gets, ticket, clock):
    assert await gets(proxy, basic(OWNER))
    forge.fail(503)
    url, field = await ticket(proxy, basic(OWNER))
    assert (await proxy.fetch(url, field)).body == DATA
    for wrong in ([url], [url, field[:-1] + "?"], [url.replace(NAME, "acme/tool"), field]):
        assert (await proxy.fetch(*wrong)).status == 503
    clock.now += 600
    assert (await proxy.fetch(url, field)).status == 503


async def test_grant_with_a_wrong_signature_gets_nothing(proxy, forge, cdn, gets):
    assert await gets(proxy, basic(OWNER))
    forge.members.add(OTHER)
    forge.action_for = lambda repository, data: {"href": f"{cdn.url_of(data)}?Signature=wrong"}
    assert not await gets(proxy, basic(OTHER))
    forge.fail(503)
    assert not await gets(proxy, basic(OTHER))


async def test_batch_that_anyone_gets_is_no_permission(proxy, forge, gets):
    action = {"href": f"{forge.base}/{NAME}/lfs/{OBJECT['oid']}"}
    granted = as_json({"objects": [OBJECT | {"actions": {"download": action}}]})
    forge.instead = lambda visit: granted if visit.method == "POST" else None
    assert await gets(proxy, then=[basic(OWNER)])
    assert not await gets(proxy)
    forge.fail(503)
    assert not await gets(proxy)


async def test_object_with_the_wrong_hash_is_not_kept(proxy, cdn, gets):
    spoil, cdn.spoil = cdn.spoil, lambda body: bytes(len(body))
    assert not await gets(proxy, basic(OWNER))
    cdn.spoil = spoil
    assert await gets(proxy, basic(OWNER))


async def test_upload_and_odd_answers_are_relayed_untouched(proxy, forge, cdn, batch, ticket):
    assert cdn.base.encode() in (await batch(proxy, basic(OWNER), operation="upload")).body
    for action in ({"href": cdn.url_of(DATA)}, {"href": cdn.sign(DATA), "header": {"A": "\r\nB"}}):
        forge.action_for = lambda repository, data, action=action: action
        assert (await ticket(proxy, basic(OWNER)))[0] == action["href"]
    for body in (b"[]", b"{", b'{"objects": [1]}', b'{"transfer":  "other", "objects": []}'):
        forge.instead = lambda visit, body=body: response_bytes(body=body)
        assert (await batch(proxy)).body == body


async def test_no_secret_is_shown_or_stored(proxy, forge, cdn, ticket, all_it_shows):
    header = {"X-Token": "lfs-secret"}
    forge.action_for = lambda repository, data: {"href": cdn.sign(data), "header": header}
    url, field = await ticket(proxy, basic(OWNER))
    assert (await proxy.fetch(url, field)).body == DATA
    assert cdn.visits[-1].headers["x-token"] == "lfs-secret"
    cdn.fail(403)
    await proxy.fetch(url, field)
    shown, secrets = await all_it_shows(proxy, url), ["lfs-secret", field[-32:], *cdn.signatures()]
    assert OBJECT["oid"].encode() in shown
    assert [each for each in secrets if each.encode() in shown] == []
