import random

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from proxy.policies.curves import KB, FlatCurve, PaperCurve, PowerCurve
from proxy.policies.gamma_lru import GammaLru
from proxy.policies.gamma_lru_exact import ExactGammaLru
from proxy.policies.lru import Lru
from tests.support.policies import build_policy

REQUESTS = st.lists(st.integers(0, 90), min_size=30, max_size=300)


def replay(policy, keys, size_of=lambda key: 1):
    """For each request, None for a hit, or else the victims."""
    return [
        policy.access(key) if key in policy else policy.admit(key, size_of(key)) for key in keys
    ]


def hit_ratio(policy, keys):
    return replay(policy, keys).count(None) / len(keys)


@pytest.mark.parametrize("kind", [ExactGammaLru, GammaLru])
def test_steps_worked_by_hand_from_section_3_2(kind):
    policy = kind(5, FlatCurve(0.5))
    # Newcomers enter at ⌈K/2⌉. Bottom first: a, ba, bca, bdca, bdeca.
    replay(policy, "abcde")
    # b goes from 1 to 1 + ⌈4/2⌉, giving debca; then c from 4 to 5, giving debac.
    replay(policy, "bc")
    assert policy.admit("f", 1) == ["d"]
    assert policy.set_capacity(0) == list("ebfac")


@given(REQUESTS)
def test_gamma_of_one_is_lru(keys):
    assert replay(ExactGammaLru(20, FlatCurve(1.0)), keys) == replay(Lru(20), keys)


def test_gamma_of_one_is_lru_on_predefined_positions_too():
    keys = random.Random(1).choices(range(2000), k=10_000)
    assert replay(GammaLru(1000, FlatCurve(1.0)), keys) == replay(Lru(1000), keys)


@settings(max_examples=200)
@given(REQUESTS, st.integers(1, 64), st.floats(0.01, 1), st.sampled_from([FlatCurve, PowerCurve]))
def test_positions_equal_the_oracle_within_one_block(keys, capacity, gamma, curve):
    def size_of(key):
        return 1 + key % 3

    fast, oracle = GammaLru(capacity, curve(gamma)), ExactGammaLru(capacity, curve(gamma))
    assert replay(fast, keys, size_of) == replay(oracle, keys, size_of)
    assert fast.set_capacity(0) == oracle.set_capacity(0)


def test_positions_follow_the_oracle_and_beat_lru_on_a_large_cache():
    weights = [rank**-0.7 for rank in range(1, 5001)]
    keys = random.Random(1).choices(range(5000), weights, k=60_000)
    fast = hit_ratio(GammaLru(500, FlatCurve(0.1)), keys)
    assert fast == pytest.approx(hit_ratio(ExactGammaLru(500, FlatCurve(0.1)), keys), abs=0.005)
    assert fast > hit_ratio(Lru(500), keys) + 0.05


class CountedKey(int):
    lookups = 0

    def __hash__(self):
        CountedKey.lookups += 1
        return int.__hash__(self)


def test_work_per_request_does_not_grow_with_the_cache():
    def lookups(objects):
        policy = GammaLru(objects, FlatCurve(0.1))
        replay(policy, map(CountedKey, range(objects)))
        CountedKey.lookups = 0
        replay(policy, map(CountedKey, random.Random(1).choices(range(2 * objects), k=5000)))
        return CountedKey.lookups

    assert lookups(40_000) < 1.2 * lookups(4_000)


def test_paper_curve_passes_through_the_published_points():
    gammas = [PaperCurve().gamma(size) for size in (1, KB, 15.5 * KB, 30 * KB, 140 * KB, 250 * KB)]
    assert gammas == pytest.approx([0.2, 0.2, 0.15, 0.1, 0.0875, 0.05])


def test_only_the_paper_curve_refuses_large_objects():
    assert build_policy("gamma-lru:curve=paper", 10**9).admit("a", 250 * KB + 1) == ["a"]
    assert build_policy("gamma-lru", 10**9).admit("a", 10**8) == []


def test_power_curve_follows_the_recent_median():
    curve = PowerCurve(0.1, exponent=0.5)
    for size in [5] * 1000 + [1, 400, 10**6] * 200:
        curve.gamma_of_newcomer(size)
    assert [curve.gamma(size) for size in (1, 100, 400, 1600)] == pytest.approx([1, 0.2, 0.1, 0.05])


def test_returning_object_enters_where_its_requests_would_have_lifted_it():
    policy = GammaLru(100, FlatCurve(0.2), remember=8)
    replay(policy, [*range(99), "a", "a"])
    policy.remove("a")
    policy.admit("a", 1)
    # 1 − 0.8³ of the way up.
    assert policy.set_capacity(0).index("a") + 1 == 49


def test_large_newcomer_is_turned_away_until_it_has_earned_the_room():
    policy = GammaLru(100, FlatCurve(0.2), remember=8)
    replay(policy, range(100))
    assert [policy.admit("a", 40) for _ in range(2)] == [["a"], ["a"]]
    assert len(policy.admit("a", 40)) == 40


def test_counts_leave_with_the_window():
    policy = GammaLru(200, FlatCurve(), remember=8)
    replay(policy, ["a", *range(1599)])
    assert policy.counts["a"] == 1
    policy.access(1598)
    assert policy.counts["a"] == 0
