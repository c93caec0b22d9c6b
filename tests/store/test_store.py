import pytest

from proxy.caching.stored import Part, StoredResponse
from proxy.store.blocks import BLOCK_SIZE
from proxy.store.disk import index
from proxy.store.disk.record import entry_of, row_of
from proxy.store.entry import select
from proxy.store.health import DiskHealth
from proxy.store.keys import MAX_VARIANTS
from proxy.store.memory import MemoryStore
from tests.support.messages import FRESH, NOW, TAG, judged, noise, request
from tests.support.policies import build_policy
from tests.support.store import SOURCE, body_of, bytes_on_disk, opened_store, put, read_rest

URLS = [b"http://site.test/%d" % number for number in range(8)]


def variant(language):
    return judged(FRESH, "Vary: X-Language", asked=request(f"X-Language: {language}"))


def part(first, last, tag=TAG):
    fields = (FRESH, tag, f"Content-Range: bytes {first}-{last}/10")
    length = f"Content-Length: {last - first + 1}"
    return judged(*fields, length, status=206, asked=request(f"Range: bytes={first}-{last}"))


@pytest.fixture
async def store(clock):
    return MemoryStore(build_policy("lru", 1_000_000), DiskHealth(clock), MAX_VARIANTS)


@pytest.fixture
def open_on_disk(cleanup, clock, tmp_path):
    async def start(memory, disk):
        store = await opened_store("gamma-lru", memory, disk, tmp_path, clock)
        cleanup.push_async_callback(store.close)
        await store.loaded()
        return store

    return start


async def test_bytes_in_flight_count_against_the_bound(store):
    for url in URLS:
        await put(store, url, judged(FRESH), bytes(100_000))
    with store.open_fill(b"http://site.test/new") as fill:
        fill.start(judged(FRESH), None, SOURCE)
        await fill.write(bytes(450_000))
        assert [bool(store.variants(url)) for url in URLS] == [False] * 3 + [True] * 5
    assert store.usage()[0].used < 510_000


async def test_body_shorter_than_declared_is_not_committed(store):
    await put(store, URLS[0], judged(FRESH), b"short", declared=6)
    assert store.variants(URLS[0]) == []


async def test_oldest_variant_makes_way(store):
    for language in range(MAX_VARIANTS + 1):
        await put(store, URLS[0], variant(language), b"%d" % language)
    variants = store.variants(URLS[0])
    assert len(variants) == MAX_VARIANTS
    assert select(variants, request("X-Language: 0"), NOW) is None
    assert select(variants, request("X-Language: 1"), NOW).body.resident == b"1"


async def test_part_replaces_those_within_it_and_the_whole_replaces_all(store):
    def held():
        return sorted(tuple(entry.response.part or ())[:2] for entry in store.variants(URLS[0]))

    for first, last in [(1, 2), (4, 6), (0, 4)]:
        await put(store, URLS[0], part(first, last), bytes(last - first + 1))
    assert held() == [(0, 5), (4, 7)]
    await put(store, URLS[0], judged(FRESH, TAG), bytes(10))
    await put(store, URLS[0], part(0, 0), bytes(1))
    assert held() == [()]


async def test_late_update_or_removal_leaves_a_newer_entry_alone(store):
    old = await put(store, URLS[0], judged(FRESH), b"old")
    await put(store, URLS[0], judged(FRESH), b"new")
    store.update(old, judged(FRESH), SOURCE)
    store.remove(old)
    assert [entry.body.resident for entry in store.variants(URLS[0])] == [b"new"]


@pytest.mark.parametrize("memory", [0, 64 * BLOCK_SIZE])
@pytest.mark.parametrize("length", [0, BLOCK_SIZE, BLOCK_SIZE + 1, 2 * BLOCK_SIZE])
async def test_bodies_read_back_at_block_edges(open_on_disk, clock, memory, length):
    data = noise(length)
    in_memory = MemoryStore(build_policy("lru", 8 * BLOCK_SIZE), DiskHealth(clock), MAX_VARIANTS)
    for store in (in_memory, await open_on_disk(memory, 8 * BLOCK_SIZE)):
        with store.open_fill(URLS[0]) as fill:
            growing = fill.start(judged(FRESH), None, SOURCE)
            with growing.body.reader() as reader:
                await fill.write(data[:7])
                await fill.write(data[7:-3])
                stored = await fill.commit(data[7:][-3:])
                assert await read_rest(reader) == data
        assert await body_of(stored) == data


async def test_row_keeps_every_field(store, tmp_path):
    response = judged(
        "Cache-Control: max-age=9, stale-if-error=3, immutable",
        *(
            "Vary: X-\xe9",
            "Content-Type: a/\xff",
            "Content-Length: 1",
            "Content-Range: bytes 1-1/9",
        ),
        status=206,
        asked=request("Range: bytes=1-1", "Cookie: a"),
    ).changed(born=1_800_000_000 + 1 / 3, fresh_until=1_800_000_009.1, part=Part(1, 2, 10**30))
    entry = await put(store, b'http://site.test/\xe9\\"', response, b"\0")
    back = entry_of(row_of(entry), None)
    assert (back.url, back.key, back.source, back.body.resident) == (
        *(entry.url, entry.key, entry.source),
        b"\0",
    )
    for name in StoredResponse.__struct_fields__:
        assert repr(getattr(back.response, name)) == repr(getattr(response, name))


async def test_folder_stays_within_the_bound_as_sizes_shift(open_on_disk, tmp_path):
    bound, response = 4 * 1024 * 1024, judged(FRESH)
    store = await open_on_disk(0x10000, bound)
    for size, count in [(10, 3000), (1700, 1500), (33_000, 200), (5000, 800), (300_000, 30)]:
        for number in range(count):
            entry = await put(
                store, b"http://site.test/%d/%d" % (size, number), response, bytes(size)
            )
            if entry and number % 3 == 0:
                store.touch(entry)
        await store._disk.index.flush()
        await store._disk.workers.idle()
        assert 0.35 * bound < bytes_on_disk(tmp_path) <= bound


async def test_file_that_changes_its_key_outlasts_an_early_write(open_on_disk, monkeypatch):
    store, body = await open_on_disk(0, 1_000_000), bytes(80_000)
    entry = await put(store, URLS[0], judged(FRESH), body)
    await store.flush(URLS[0])
    monkeypatch.setattr(index, "WRITE_EARLY_BYTES", 1)
    updated = store.update(entry, judged(FRESH, "Vary: Accept"), SOURCE)
    await store.flush(URLS[0])
    await store._disk.workers.idle()
    assert await body_of(updated) == body


async def test_undeclared_body_evicts_at_most_half(open_on_disk):
    store = await open_on_disk(0, 1_000_000)
    for url in URLS:
        await put(store, url, judged(FRESH), bytes(80_000))
    with store.open_fill(b"http://site.test/endless") as fill:
        fill.start(judged(FRESH), None, SOURCE)
        while fill.wanted:
            await fill.write(bytes(10_000))
    assert store.usage()[0].objects >= 4
