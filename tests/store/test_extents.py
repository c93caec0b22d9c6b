from hypothesis import given
from hypothesis import strategies as st

from proxy.store.partial.extents import Extents

RANGES = st.builds(lambda at, size: range(at, at + size), st.integers(0, 40), st.integers(1, 9))


@given(st.lists(RANGES, max_size=12), RANGES)
def test_extents_agree_with_a_set(added, asked):
    extents, offsets = Extents(), set()
    for each in added:
        count, adjoins = len(extents), extents.adjoins(each)
        extents.add(each)
        offsets.update(each)
        assert adjoins == (len(extents) <= count)
    assert [offset for extent in extents for offset in extent] == sorted(offsets)
    assert (extents.size, len(extents)) == (
        len(offsets),
        sum(n - 1 not in offsets for n in offsets),
    )
    gaps = extents.gaps(asked)
    assert all(gaps) and [n for gap in gaps for n in gap] == sorted(set(asked) - offsets)
    held = list(extents.within(asked))
    assert all(held) and [n for each in held for n in each] == sorted(offsets.intersection(asked))
