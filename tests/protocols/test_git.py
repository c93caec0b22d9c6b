import gzip

import h11
import pytest

from proxy.ecosystems.protocols.git_wire import read_command
from tests.support.forge import OTHER, OWNER, V2, fetch_of, packets
from tests.support.messages import CACHED_ONLY, chunk, request_bytes, response_bytes
from tests.support.sites import basic

NAME, PRIVATE, PACK = "acme/tool", "private/tool", 100_000
TYPE = "Content-Type: application/x-git-upload-pack-request"
LIST = packets("command=ls-refs", 1, "peel", 0)
ID = "a" * 40


@pytest.fixture
def post(forge):
    def post(proxy, body, *fields, name=NAME):
        url = f"{forge.base}/{name}.git/git-upload-pack"
        return proxy.fetch(url, V2, TYPE, *fields, method="POST", body=body)

    return post


async def test_pack_is_shared_by_requests_however_they_are_sent(proxy, forge, post):
    body = fetch_of(forge.commit(NAME))
    pack, url = (await post(proxy, body)).body, f"{forge.base}/{NAME}.git/git-upload-pack"
    assert forge.sent() > PACK
    client = await proxy.connect()
    fields = V2, TYPE, "Transfer-Encoding: chunked", "Expect: 100-continue"
    client.send(request_bytes(url, *fields, method="POST"))
    assert (await client.raw_head()).startswith(b"HTTP/1.1 100")
    client.send(chunk(body[:9]) + chunk(body[9:]) + chunk(b""))
    assert (await client.response()).body == pack
    other = gzip.compress(body.replace(b"2.39", b"2.50"))
    got = await client.fetch(url, V2, TYPE, "Content-Encoding: gzip", method="POST", body=other)
    assert (got.body, forge.sent() < 1000) == (pack, True)


async def test_pack_is_fetched_again_for_other_arguments_or_tags(proxy, forge, post):
    forge.commit(NAME)
    commit = forge.commit(NAME)
    for more in ([], ["deepen 1"], ["include-tag"]):
        sizes = [len((await post(proxy, fetch_of(commit, more=more))).body) for _ in range(2)]
        assert sizes[0] == sizes[1] < forge.sent() < 1.1 * sizes[0]
    forge.git(NAME, "tag", "-am", "A tag", "v1")
    assert len((await post(proxy, fetch_of(commit, more=more))).body) > sizes[0]


async def test_commit_that_is_no_tip_needs_the_origins_consent(proxy, forge, post):
    first = forge.commit(NAME)
    forge.commit(NAME)
    pack = (await post(proxy, fetch_of(first))).body
    forge.sent()
    assert ((await post(proxy, fetch_of(first))).body, forge.sent() < 1000) == (pack, True)
    kind, error = "Content-Type: application/x-git-upload-pack-result", packets("ERR not our ref")
    forge.instead = lambda visit: (
        response_bytes(kind, body=error) if b"want" in visit.received else None
    )
    assert (await post(proxy, fetch_of(first))).body == error
    forge.fail(503)
    assert (await post(proxy, fetch_of(first))).status == 503


@pytest.mark.parametrize(
    "spoil",
    [
        lambda pack: pack[:-4] + packets("\3aborting", 0),
        lambda pack: packets("ERR out of memory"),
        lambda pack: pack[:-4],
        lambda pack: pack[:5000] + bytes(8) + pack[5008:],
    ],
    ids=["side band", "ERR", "no end", "checksum"],
)
async def test_pack_with_an_error_is_relayed_and_not_kept(proxy, forge, post, spoil):
    body = fetch_of(forge.commit(NAME))
    packs = []

    def spoil_the_first(sent):
        if b"packfile" not in sent:
            return sent
        packs.append(sent if packs else spoil(sent))
        return packs[-1]

    forge.spoil = spoil_the_first
    assert [(await post(proxy, body)).body for _ in range(3)] == [*packs, packs[1]]


async def test_pack_whose_origin_dies_is_cut_and_not_kept(proxy, forge, post):
    body, forge.cut = fetch_of(forge.commit(NAME)), PACK // 2
    with pytest.raises(h11.RemoteProtocolError):
        await post(proxy, body)
    assert len((await post(proxy, body)).body) > PACK


@pytest.mark.parametrize(
    "body",
    [
        fetch_of(ID, more=[f"have {ID}"]),
        fetch_of(ID, more=["want-ref refs/heads/main"]),
        fetch_of(ID, more=["deepen-not v1"]),
        fetch_of(ID, more=["packfile-uris https"]),
        fetch_of(ID) * 2,
        fetch_of(ID)[:-6],
        packets("command=fetch", 1, f"want {ID}", 0),
        packets("command=fetch", "server-option=x", 1, f"want {ID}", "done", 0),
        packets("command=bundle-uri", 0),
        packets(f"want {ID} ofs-delta", 0, "done"),
        *(b"", b"0000", b"zzzz"),
    ],
)
def test_request_whose_answer_is_not_fixed_is_not_understood(body):
    with pytest.raises(ValueError):
        read_command(body, False)


@pytest.mark.parametrize("body", [b"0000", b"x" * 5_000_000], ids=["probe", "huge"])
async def test_request_that_is_not_understood_is_relayed_untouched(proxy, forge, post, body):
    forge.instead = lambda visit: response_bytes("X-Odd: 1", body=b"answer")
    got = await post(proxy, body, "Accept-Encoding: br")
    [visit] = forge.visits
    assert (visit.received == body, visit.headers["accept-encoding"]) == (True, "br")
    assert (got.body, got["X-Odd"]) == (b"answer", "1")


async def test_refs_from_before_a_push_do_not_stand_in(proxy, forge, post):
    commit = forge.commit(NAME)
    refs, pack = await post(proxy, LIST), await post(proxy, fetch_of(commit))
    forge.fail(503)
    assert (await post(proxy, LIST)).body == refs.body
    forge.fail(200)
    await proxy.fetch(f"{forge.base}/{NAME}/git-receive-pack", method="POST", body=b"0000")
    forge.fail(503)
    assert (await post(proxy, LIST)).status == 503
    assert (await post(proxy, fetch_of(commit))).body == pack.body


@pytest.mark.parametrize("kind", ["tar.gz", "zip"])
async def test_archive_is_fetched_once_and_follows_its_tag(proxy, forge, cdn, start, kind):
    url = f"{forge.base}/{NAME}/archive/refs/tags/v1.2.3.{kind}"
    for _ in range(2):
        forge.commit(NAME)
        forge.git(NAME, "tag", "-f", "v1.2.3")
        archive = forge.git(NAME, "archive", f"--format={kind}", "v1.2.3")
        assert [(await proxy.fetch(url, "User-Agent: curl/8")).body for _ in "12"] == [archive] * 2
        assert cdn.sent() == len(archive)
    assert (await (await start(offline=True)).fetch(url)).body == archive


async def test_damaged_archive_is_not_kept(proxy, forge, cdn):
    url, spoil = f"{forge.base}/{NAME}/archive/{forge.commit(NAME)}.tar.gz", cdn.spoil
    cdn.spoil = lambda body: body[:5000] + bytes(8) + body[5008:]
    bad, cdn.spoil = (await proxy.fetch(url)).body, spoil
    assert (
        (await proxy.fetch(url)).body
        == forge.git(NAME, "archive", "--format=tar.gz", "main")
        != bad
    )


@pytest.fixture
async def served(proxy, forge, post):
    """How many of a private repository's refs, pack and archive are given. Its owner had them."""
    commit = forge.commit(PRIVATE)
    forge.commit(NAME)

    async def served(proxy, *fields, name=PRIVATE):
        listings = [
            await proxy.fetch(
                f"{forge.base}/{name}.git/info/refs?service=git-upload-pack", *fields
            ),
            await post(proxy, LIST, *fields, name=name),
        ]
        files = [await post(proxy, fetch_of(commit), *fields, name=name)]
        if name == PRIVATE:
            files.append(await proxy.fetch(f"{forge.base}/{name}/archive/{commit}.zip", *fields))
        count = sum(commit.encode() in each.body for each in listings)
        return count + sum(len(each.body) > PACK for each in files)

    assert await served(proxy, basic(OWNER)) == 4
    return served


async def test_only_members_get_a_private_repository(proxy, forge, cdn, served, outage):
    for is_up in (True, False):
        proxy = proxy if is_up else await outage(forge, cdn)
        for fields in ([], [basic(OTHER)], [basic("owner:guess")], [CACHED_ONLY]):
            assert await served(proxy, *fields) == 0
        assert await served(proxy, name=NAME) == 0
        assert await served(proxy, basic(OWNER)) == 4


@pytest.mark.parametrize("revoked_from", ["logins", "members"])
async def test_one_refusal_withdraws_the_whole_repository(
    proxy, forge, served, start, revoked_from
):
    getattr(forge, revoked_from).remove(OWNER)
    url = f"{forge.base}/{PRIVATE}/info/refs?service=git-upload-pack"
    assert (await proxy.fetch(url, V2, basic(OWNER))).status in (401, 404)
    assert await served(await start(offline=True), basic(OWNER)) == 0


async def test_no_secret_is_shown_or_stored(proxy, forge, cdn, served, all_it_shows):
    await proxy.fetch(url := f"{forge.base}/{PRIVATE}/archive/main.zip?token=open-sesame")
    shown = await all_it_shows(proxy, url.partition("?")[0])
    secrets = ["open-sesame", basic(OWNER).split()[-1], *cdn.signatures()]
    assert PRIVATE.encode() in shown
    assert [each for each in secrets if each.encode() in shown] == []


async def test_rule_can_keep_old_refs_from_standing_in(start_proxy, forge, post):
    rule = {"path": ["*/info/refs", "*/git-upload-pack"], "max_stale": 0}
    proxy, commit = await start_proxy(preset="packages", rules=[rule]), forge.commit(NAME)
    assert commit.encode() in (await post(proxy, LIST)).body
    forge.fail(503)
    assert (await post(proxy, LIST)).status == 503
