import json

import h11
import pytest

from tests.support.hub import AGENT, LARGE, OTHER, OWNER, SMALL, Hub, snapshot
from tests.support.messages import CACHED_ONLY, response_bytes
from tests.support.sites import bearer

NAME = "acme/tiny"


@pytest.fixture
def hub(origin, cdn):
    return Hub(origin, cdn)


@pytest.mark.parametrize("name", [NAME, "old-name"])
async def test_files_are_fetched_once_and_a_new_commit_is_seen(proxy, hub, cdn, start, name):
    files = hub.commit(NAME)
    for _ in range(2):
        assert (await snapshot(proxy, hub, name), hub.files_fetched()) == (files, 2)
        cdn.signed.clear()
    files = hub.commit(NAME, **{LARGE: files[LARGE]})
    assert (await snapshot(proxy, hub, name), hub.files_fetched()) == (files, 3)
    hub.origin.stop()
    assert await snapshot(await start(), hub, name) == files


async def test_outage_has_the_files_of_a_branch_and_those_that_it_lacks(proxy, hub, cdn, outage):
    files = hub.commit(NAME)
    await snapshot(proxy, hub, NAME)
    await proxy.fetch(hub.url(NAME, "absent.json"), AGENT, method="HEAD")
    proxy = await outage(hub, cdn)
    assert await snapshot(proxy, hub, NAME) == files
    assert (await proxy.fetch(hub.url(NAME), AGENT)).body == files[LARGE]
    got = await proxy.fetch(hub.url(NAME, "absent.json"), AGENT, method="HEAD")
    assert (got.status, got["X-Error-Code"]) == (404, "EntryNotFound")


async def test_head_of_a_branch_leads_to_its_commit(proxy, hub):
    first = hub.commit(NAME)
    got = await proxy.fetch(hub.url(NAME), AGENT, method="HEAD")
    second = hub.commit(NAME)
    assert (await proxy.fetch(hub.base + got["Location"], AGENT)).body == first[LARGE]
    assert (await proxy.fetch(hub.url(NAME), AGENT)).body == second[LARGE]


async def test_commit_whose_files_are_not_stored_is_not_named_in_an_outage(proxy, hub):
    """The client can then use the commit that is in its own cache."""
    url = f"{hub.base}/api/models/{NAME}/revision/main"
    files = hub.commit(NAME)
    await snapshot(proxy, hub, NAME, only=[SMALL])
    hub.fail(503)
    assert await snapshot(proxy, hub, NAME, only=[SMALL]) == {SMALL: files[SMALL]}
    hub.fail(None)
    await proxy.fetch(hub.url(NAME), AGENT, method="HEAD")
    hub.fail(503)
    assert (await proxy.fetch(url, AGENT)).status == 503
    assert (await proxy.fetch(hub.url(NAME), AGENT, method="HEAD")).status == 503


@pytest.mark.parametrize("is_too_large", [False, True])
async def test_xet_is_offered_only_for_what_cannot_come_otherwise(
    proxy, hub, monkeypatch, is_too_large
):
    size = len(hub.commit(NAME)[LARGE])
    for module in ("hub", "hub_listings"):
        name = f"proxy.ecosystems.protocols.{module}.LARGEST_WITHOUT_XET"
        monkeypatch.setattr(name, size - is_too_large)
    tree = await proxy.fetch(f"{hub.base}/api/models/{NAME}/tree/main", AGENT)
    accept = "Accept: application/vnd.xet-fileinfo+json"
    head = await proxy.fetch(hub.url(NAME), AGENT, accept, method="HEAD")
    offers = ["xetHash" in json.loads(tree.body)[1], bool(head["X-Xet-Hash"]), bool(head["Link"])]
    assert (offers, head["X-Linked-Size"]) == ([is_too_large] * 3, str(size))


async def test_large_file_is_fetched_in_parts_and_resumes(proxy, start, hub, cdn):
    data, cdn.cut = hub.commit(NAME, 3_000_000)[LARGE], 1_000_000
    with pytest.raises(h11.RemoteProtocolError):
        await proxy.fetch(hub.url(NAME), AGENT)
    proxy = await start()
    for first in (2_000_000, 1_000_000):
        got = await proxy.fetch(hub.url(NAME), AGENT, f"Range: bytes={first}-")
        assert (got.status, got.body) == (206, data[first:])
    hub.fail(503)
    assert ((await proxy.fetch(hub.url(NAME), AGENT)).body, cdn.sent()) == (data, len(data))


@pytest.mark.parametrize("name", [SMALL, LARGE])
async def test_file_with_the_wrong_hash_is_not_kept(proxy, hub, cdn, name):
    data = hub.commit(NAME)[name]
    spoiled = response_bytes(body=bytes(len(data)))
    hub.instead = lambda visit: spoiled if visit.method == "GET" else None
    assert (await proxy.fetch(hub.url(NAME, name), AGENT)).body == bytes(len(data))
    hub.fail(None)
    assert (await proxy.fetch(hub.url(NAME, name), AGENT)).body == data


@pytest.mark.parametrize("path", [f"/api/models/{NAME}/tree/main", f"/{NAME}/resolve/main/a"])
@pytest.mark.parametrize("body", [b'{"xetHash": ', b'"xetHash"'])
async def test_reply_that_is_not_understood_is_relayed_and_not_kept(proxy, hub, path, body):
    hub.instead = lambda visit: response_bytes("Cache-Control: max-age=60", body=body)
    assert (await proxy.fetch(hub.base + path, AGENT)).body == body
    hub.fail(503)
    assert (await proxy.fetch(hub.base + path, AGENT)).status == 503


async def test_explain_and_purge_take_a_files_url(proxy, hub):
    files, url = hub.commit("gated/a"), hub.url("gated/a")
    await proxy.fetch(url, AGENT, bearer(OWNER))
    [variant] = (await proxy.api("explain", params={"url": url}))["variants"]
    assert variant["bytes"] == len(files[LARGE])
    assert await proxy.api("purge", "POST", json={"url": url}) == {"purged": 1}
    assert (await proxy.fetch(url, AGENT, bearer(OWNER))).body == files[LARGE]
    assert hub.files_fetched() == 2


async def served(proxy, hub, repository, files, *fields):
    """How many of the ways to ask for one of its files work."""
    revisions = ["main", hub.heads[repository]]
    urls = [hub.url(repository, name, each) for name in files for each in revisions]
    urls.append(f"{hub.base}/api/resolve-cache/models/{repository}/{revisions[1]}/{SMALL}?etag=1")
    got = [await proxy.fetch(url, AGENT, *fields) for url in urls]
    return sum(each.body in files.values() for each in got)


async def served_to_strangers(proxy, hub, repository, files):
    ways = [[], [bearer(OTHER)], [bearer("hf_made_up")], [CACHED_ONLY], ["Range: bytes=0-"]]
    count = sum([await served(proxy, hub, repository, files, *fields) for fields in ways])
    for suffix in ("", "?Signature=wrong"):
        count += (await proxy.fetch(hub.cdn.url_of(files[LARGE]) + suffix)).body == files[LARGE]
    for token in (None, OTHER) if repository.startswith("private/") else ():
        url = f"{hub.base}/api/models/{repository}/revision/main"
        count += (await proxy.fetch(url, AGENT, *[bearer(token)] * bool(token))).status == 200
    return count


async def test_only_members_get_gated_and_private_files(proxy, hub, cdn, outage):
    repositories = {name: hub.commit(name) for name in ("gated/a", "private/b")}
    for name, files in repositories.items():
        assert await snapshot(proxy, hub, name, OWNER) == files
        assert await served(proxy, hub, name, files, bearer(OWNER)) == 5
        assert await served_to_strangers(proxy, hub, name, files) == 0
    proxy = await outage(hub, cdn)
    for name, files in repositories.items():
        assert await served_to_strangers(proxy, hub, name, files) == 0
        assert await snapshot(proxy, hub, name, OWNER) == files


@pytest.mark.parametrize("name", ["gated/a", "private/b"])
@pytest.mark.parametrize("revoked_from", ["tokens", "members"])
async def test_one_refusal_withdraws_the_whole_repository(proxy, start, hub, name, revoked_from):
    files = hub.commit(name)
    await snapshot(proxy, hub, name, OWNER)
    getattr(hub, revoked_from).remove(OWNER)
    assert (await proxy.fetch(hub.url(name, SMALL), AGENT, bearer(OWNER))).status >= 401
    assert await served(await start(offline=True), hub, name, files, bearer(OWNER)) == 0


async def test_repository_that_claims_a_gated_files_hash_gets_nothing(proxy, hub, cdn):
    data = hub.commit("gated/a")[LARGE]
    await snapshot(proxy, hub, "gated/a", OWNER)
    hub.commit("liar/a", **{LARGE: data})
    cdn.fail(404)
    assert (await proxy.fetch(hub.url("liar/a"), AGENT, bearer(OWNER))).body == data
    for status in (None, 503):
        hub.fail(status)
        for fields in ([], [bearer(OTHER)]):
            assert (await proxy.fetch(hub.url("liar/a"), AGENT, *fields)).body != data


async def test_no_secret_is_shown_or_stored(proxy, hub, cdn, all_it_shows):
    hub.commit("gated/a")
    await snapshot(proxy, hub, "gated/a", OWNER)
    await proxy.fetch(f"{hub.url('gated/a')}?token={OWNER}", AGENT, bearer(OWNER))
    token = response_bytes("X-Xet-Access-Token: xet_secret", 'ETag: W/"1"')
    hub.instead = lambda visit: token
    await proxy.fetch(f"{hub.base}/api/models/{NAME}/xet-read-token/main", AGENT)
    shown = await all_it_shows(proxy, hub.url("gated/a"))
    assert LARGE.encode() in shown
    assert [
        each for each in (OWNER, "xet_secret", *cdn.signatures()) if each.encode() in shown
    ] == []
