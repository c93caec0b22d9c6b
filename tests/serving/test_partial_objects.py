"""A large file is one object, whichever of its bytes are asked for and in whatever order."""

import asyncio
import random
import re
from contextlib import suppress

import h11
import pytest

from proxy.fetching.gaps import GapReader
from proxy.store.partial.assembly import Assembly
from tests.support.messages import CACHED_ONLY, FRESH, date, request_bytes, response_head
from tests.support.proxy import TIERS
from tests.support.ranges import File

MIB = 1 << 20
CUT = (h11.RemoteProtocolError, ConnectionError)


@pytest.fixture(params=TIERS)
def tier(request):
    return TIERS[request.param]


@pytest.fixture
def file(origin):
    origin.serving = File(3 * MIB + 7)
    return origin.serving


@pytest.fixture
def part(proxy, origin, file):
    async def part(start, stop, *fields):
        got = await proxy.fetch(origin.url, f"Range: bytes={start}-{stop - 1}", *fields)
        assert (got.status, got.body == file.body[start:stop]) == (206, True)
        return got

    return part


async def held(proxy, origin):
    [variant] = (await proxy.api("explain", params={"url": origin.url}))["variants"]
    return variant["bytes"], variant["extents"], variant["partial"]


@pytest.mark.parametrize("validator", ["tag", "date"])
async def test_only_gaps_are_fetched_and_the_last_makes_it_whole(
    proxy, origin, file, part, validator
):
    if validator == "date":
        file.validators = file.dated
    await part(100, 200)
    await part(MIB - 5, MIB + 5)
    assert (await part(120, 180)).cache_status.startswith("hit")
    assert await held(proxy, origin) == (110, 2, True)
    head = await proxy.fetch(origin.url, method="HEAD")
    assert (head["Content-Length"], head.cache_status[:3]) == (str(file.size), "hit")
    assert (await proxy.fetch(origin.url, CACHED_ONLY)).status == 504
    whole = await proxy.fetch(origin.url)
    assert (whole.status, whole.body == file.body) == (200, True)
    assert file.asked[2:] == ["0-99", f"200-{MIB - 6}", f"{MIB + 5}-"]
    assert all("if-range" in visit.headers for visit in origin.visits[2:])
    assert (await held(proxy, origin), file.sent) == ((file.size, 1, False), file.size)
    assert (await proxy.fetch(origin.url, CACHED_ONLY)).body == file.body


async def test_log_and_metrics_split_a_partial_hit(proxy, part):
    await part(0, 30_000)
    await part(0, 50_000)
    assert await proxy.logged(2) == ["TCP_MISS/206", "TCP_PARTIAL_MISS/206"]
    metrics = await proxy.metrics()
    by_code = {
        code: sum(n for name, n in metrics.items() if "bytes" in name and code in name.split())
        for code in ("TCP_PARTIAL_HIT", "TCP_PARTIAL_MISS")
    }
    assert by_code["TCP_PARTIAL_HIT"] == 30_000
    assert 20_000 < by_code["TCP_PARTIAL_MISS"] < 21_000


async def test_gap_that_is_stored_before_it_is_read_is_no_hit(proxy, part, monkeypatch):
    await part(0, 30_000)
    stored, answered = asyncio.Event(), asyncio.Event()
    keep, read = Assembly.keep, GapReader.read

    async def keep_and_linger(*arguments):
        is_kept = await keep(*arguments)
        stored.set()
        await answered.wait()
        return is_kept

    async def read_late(*arguments):
        await stored.wait()
        return await read(*arguments)

    monkeypatch.setattr(Assembly, "keep", keep_and_linger)
    monkeypatch.setattr(GapReader, "read", read_late)
    await part(0, 31_000)
    answered.set()
    await proxy.logged(2)
    metrics = await proxy.metrics()
    hit = [n for name, n in metrics.items() if "bytes" in name and "TCP_PARTIAL_HIT" in name]
    assert sum(hit) == 30_000


async def test_broken_download_is_resumed(proxy, origin, file):
    file.cut_next_after = 2 * MIB + 3
    with pytest.raises(CUT):
        await proxy.fetch(origin.url)
    assert (await proxy.fetch(origin.url)).body == file.body
    assert file.asked == ["", f"{2 * MIB + 3}-"]


@pytest.mark.parametrize("obeys_if_range", [True, False])
async def test_change_found_before_the_head_costs_only_a_refetch(file, part, obeys_if_range):
    await part(0, 1000)
    file.obeys_if_range = obeys_if_range
    file.change()
    await part(500, 2000)
    await part(0, 1000)


async def test_change_in_the_middle_cuts_the_response(proxy, origin, file, part):
    await part(1000, 2000)
    old = file.body

    def answer_and_change(visit):
        wire = file(visit)
        file.change()
        return wire

    origin.serving = answer_and_change
    client = await proxy.ask(origin.url)
    await client.head()
    assert await client.body_bytes(2000) == old[:2000]
    with pytest.raises(CUT):
        await client.rest_of_body()
    assert (await proxy.fetch(origin.url, "Range: bytes=1000-1001", CACHED_ONLY)).status == 504


@pytest.mark.parametrize(
    "reshape",
    [
        lambda start, stop: None,
        lambda start, stop: (start // MIB * MIB, stop),
        lambda start, stop: (start, min(stop, start + 700_000)),
        lambda start, stop: (0, 10),
    ],
    ids=["ignores Range", "rounds down", "sends less", "sends something else"],
)
async def test_origin_that_answers_a_gap_with_other_bytes(proxy, origin, file, part, reshape):
    await part(0, MIB + 500_000)
    file.reshape = reshape
    await part(MIB, 2 * MIB + 9)
    assert (await proxy.fetch(origin.url)).body == file.body


@pytest.mark.parametrize("fields", [[], ['ETag: W/"a"'], [f"Last-Modified: {date(-1)}"]])
async def test_nothing_is_joined_without_a_strong_validator(file, part, fields):
    file.validators = lambda: fields
    await part(0, 100)
    file.change()
    await part(50, 150)
    assert file.asked == ["0-99", "50-149"]


async def test_overlapping_requests_share_their_fetches(proxy, origin, file):
    origin.serving, spans = None, [(0, 2 * MIB), (MIB, 3 * MIB), (100, MIB + 100)]
    first, *others = [f"Range: bytes={start}-{stop - 1}" for start, stop in spans]
    clients = [await proxy.ask(origin.url, first)]
    visit = await origin.next_visit()
    clients += [await proxy.ask(origin.url, field) for field in others]
    await proxy.until("waiting_requests", 2)
    origin.serving = file
    visit.finish(file(visit))
    got = await asyncio.gather(*(client.response() for client in clients))
    assert [
        each.body == file.body[slice(*span)] for each, span in zip(got, spans, strict=True)
    ] == [True] * 3
    assert file.sent == 3 * MIB


async def test_reading_on_after_the_client_has_left_is_bounded(proxy, origin, monkeypatch):
    monkeypatch.setattr("proxy.store.partial.run.READ_AHEAD", 100_000)
    client, size = await proxy.ask(origin.url, "Range: bytes=5-"), 10 * MIB
    visit = await origin.next_visit()
    fields = [f"Content-Range: bytes 5-{size + 4}/{size + 5}", f"Content-Length: {size}"]
    visit.send(response_head(FRESH, 'ETag: "a"', *fields, status=206) + bytes(10))
    await client.head()
    client.leave()
    await proxy.log_line()
    visit.send(bytes(size - 10))
    await visit.until_closed()
    assert 100_000 <= (await held(proxy, origin))[0] < 3 * MIB


async def test_file_larger_than_the_cache(start_proxy, origin, file, tier):
    proxy = await start_proxy(**{"memory" if tier.get("disk") == 0 else "disk": "1MiB"})
    for start in [5, MIB, 3 * MIB - 60_000] * 2:
        got = await proxy.fetch(origin.url, f"Range: bytes={start}-{start + 49_999}")
        assert got.body == file.body[start : start + 50_000]
    assert file.sent == 150_000
    assert (await proxy.fetch(origin.url)).body == file.body
    assert (await proxy.fetch(origin.url, "Range: bytes=20000-")).body == file.body[20_000:]


async def test_extents_are_bounded(proxy, origin, file, part, monkeypatch):
    monkeypatch.setattr("proxy.store.partial.assembly.MAX_EXTENTS", 12)
    for start in range(0, 2000, 100):
        await part(start, start + 10)
    assert await held(proxy, origin) == (120, 12, True)
    assert (await proxy.fetch(origin.url)).body == file.body
    assert file.asked[20:] == ["10-"]


async def test_stale_parts_are_validated_and_kept(clock, file, part):
    await part(0, 100)
    clock.now += 100
    await part(0, 200)
    assert file.sent == 200


async def test_dead_origin_fails_only_what_needs_a_gap(proxy, origin, part):
    await part(0, 100)
    origin.stop()
    assert (await proxy.fetch(origin.url)).status == 502
    await part(10, 20)


async def test_purge_during_a_download_leaves_it_whole_and_unstored(proxy, origin, file):
    origin.serving = None
    client = await proxy.ask(origin.url)
    wire = file(visit := await origin.next_visit())
    visit.send(wire[:MIB])
    await client.head()
    assert await proxy.api("purge", "POST", json={"all": True}) == {"purged": 1}
    visit.finish(wire[MIB:])
    assert await client.rest_of_body() == file.body
    assert (await proxy.fetch(origin.url, "Range: bytes=0-1", CACHED_ONLY)).status == 504


@pytest.mark.parametrize(
    ("field", "is_met"),
    [
        ('If-Match: "v0", "v1"', True),
        ("If-Match: *", True),
        ('If-Match: W/"v1"', False),
        (f"If-Unmodified-Since: {date(-999)}", True),
        (f"If-Unmodified-Since: {date(-1000)}", False),
    ],
)
async def test_precondition_that_the_copy_meets_is_a_hit(file, part, field, is_met):
    file.validators = lambda: ['ETag: "v1"', *file.dated()]
    await part(0, 100)
    assert (await part(5, 10, field)).cache_status.startswith("hit") == is_met


@pytest.mark.parametrize("damage", ["altered", "cut", "deleted"])
async def test_damaged_parts_are_fetched_anew(restart, origin, file, cache_dir, damage):
    await (await restart()).fetch(origin.url, "Range: bytes=0-99999")
    proxy = await restart()
    [path] = (cache_dir / "store/bodies").iterdir()
    if damage == "deleted":
        path.unlink()
    else:
        path.write_bytes(bytes(100_000) if damage == "altered" else file.body[:50])
    assert (await proxy.fetch(origin.url)).body == file.body
    assert (await proxy.fetch(origin.url, CACHED_ONLY)).body == file.body


@pytest.mark.parametrize("seed", range(3))
async def test_any_history_gives_true_bytes(restart, origin, clock, file, tier, seed):
    draw, versions = random.Random(seed), {1: file.body}
    settings = (
        tier | [{}, {"disk": "4MiB"} if tier.get("disk") != 0 else {"memory": "4MiB"}][seed % 2]
    )
    proxy, whole = await restart(**settings), 0

    async def ask(start, stop, leaves_after):
        client = await proxy.connect()
        wanted = [f"Range: bytes={start}-{stop - 1}"] * (stop - start < file.size)
        client.send(request_bytes(origin.url, *wanted))
        got, body = await client.head(), b""
        if got.status == 502:
            return False
        if got.status == 200:
            start, stop = 0, file.size
        else:
            assert got["Content-Range"] == f"bytes {start}-{stop - 1}/{file.size}"
        true = versions[int(re.search(r"\d+", got["ETag"])[0])][start:stop]
        with suppress(*CUT):
            while len(body) < leaves_after and (data := await client.some_body()):
                body += data
        client.leave()
        assert true.startswith(body)
        return body == true

    def some_request():
        start = draw.choice([0, MIB, draw.randrange(file.size), draw.randrange(file.size)])
        stop = min(start + draw.choice([1, 5000, 400_000, MIB, file.size]), file.size)
        return ask(start, stop, draw.choice([10_000, file.size, file.size]))

    for _ in range(30):
        event = draw.randrange(8)
        if event == 0:
            proxy = await restart(**settings)
        elif event in (1, 2):
            file.change()
            versions[file.version] = file.body
            clock.now += 100 * (event - 1)
        elif event == 3:
            file.cut_next_after = draw.randrange(500_000)
        whole += sum(await asyncio.gather(*(some_request() for _ in range(3))))
    file.cut_next_after, clock.now = None, clock.now + 100
    assert whole > 45
    assert (await proxy.fetch(origin.url)).body == file.body


async def test_bytes_that_close_a_gap_are_stored_before_they_are_sent(
    proxy, origin, file, part, monkeypatch
):
    async def keep_slowly(*arguments):
        await asyncio.sleep(0.02)
        return await keep(*arguments)

    await part(MIB, file.size)
    keep = Assembly.keep
    monkeypatch.setattr(Assembly, "keep", keep_slowly)
    origin.serving = None
    client = await proxy.ask(origin.url)
    head = response_head(FRESH, 'ETag: "v1"', f"Content-Length: {file.size}")
    (await origin.next_visit()).send(head + file.body[:MIB])
    await client.head()
    assert await client.body_bytes(MIB)
    assert (await proxy.fetch(origin.url, CACHED_ONLY)).status == 200
