from proxy.store.blocks import MemoryBody
from proxy.store.disk.hot import HotTier
from proxy.store.entry import Entry, size_in_memory
from proxy.store.room import Claim
from tests.support.messages import FRESH, judged
from tests.support.store import SOURCE

RESPONSE = judged(FRESH)
SIZE = size_in_memory(b"a", RESPONSE, 1)


def keep(hot, key, body=b"x"):
    hot[key] = entry = Entry(key, key, RESPONSE, MemoryBody((body,)), SOURCE)
    return entry


def test_least_recently_used_leaves_for_newcomers_and_claims():
    hot = HotTier(3 * SIZE)
    first, *_ = [keep(hot, key) for key in (b"a", b"b", b"c")]
    assert hot.touch(first)
    keep(hot, b"d")
    keep(hot, b"e", bytes(3 * SIZE))
    assert list(hot.entries) == [b"c", b"a", b"d"]
    assert Claim(hot).grow(SIZE) and not Claim(hot).grow(SIZE)
    assert list(hot.entries) == [b"a", b"d"]
    assert hot.usage().used == 3 * SIZE


def test_evicted_entry_is_found_only_while_it_is_used_and_not_replaced():
    hot = HotTier(SIZE)
    used, replaced = keep(hot, b"a"), keep(hot, b"b")
    keep(hot, b"c")
    assert (hot.get(b"a"), hot.get(b"b")) == (used, replaced)
    keep(hot, b"b")
    keep(hot, b"d")
    del used
    assert [hot.get(key) for key in (b"a", b"b", b"c")] == [None] * 3
