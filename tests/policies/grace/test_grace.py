"""What the two families of `auto` promise with no help from the tuner."""

import random

import pytest

from proxy.policies.grace import records, reprieve
from tests.support.policies import ask, build_policy, ranking_of

GAMMA = "gamma-lru:gamma={}:exponent=0:remember=8:grace=0.28"
both = pytest.mark.parametrize("spec", ["aged-lfu", GAMMA.format(0.1), GAMMA.format(0.0011)])
CAPACITY = 400


def named(name, count):
    return [f"{name}{number}" for number in range(count)]


def popular(count, seed=1):
    weights = [rank**-0.9 for rank in range(1, 1601)]
    return random.Random(seed).choices(named("popular", 1600), weights, k=count)


def sliding(count):
    rng = random.Random(1)
    return [now // 5 + rng.randrange(320) for now in range(count)]


def misses(policy, keys, size=1):
    return len(policy.replay(keys, [size] * len(keys)))


PASTS = {
    "builds": [key for build in "abcde" for key in named(build, 95) * 20],
    "one set, all of it popular": named("old", CAPACITY) * 20,
    "popularity": popular(8000),
    "a sliding set": sliding(4000),
    "a scan": named("scan", 3000),
    "a loop": named("loop", 1000) * 6,
}


def used(spec, keys):
    policy = build_policy(spec, CAPACITY)
    misses(policy, keys)
    return policy


def restarted(old, spec, capacity=CAPACITY):
    new = build_policy(spec, capacity)
    for key in ranking_of(old):
        new.restore(key, old.size_of(key), old.state_of(key))
    return new


@both
@pytest.mark.parametrize("past", PASTS)
@pytest.mark.parametrize(("files", "size"), [(100, 1), (4, 25), (1, 100)])
def test_new_work_of_a_quarter_of_the_cache_is_fetched_once(spec, past, files, size):
    policy, build = used(spec, PASTS[past]), named("new", files)
    assert [misses(policy, build, size) for _ in range(3)] == [files, 0, 0]


@both
def test_grace_is_not_used_up_by_hits_on_old_content(spec):
    policy, old = used(spec, PASTS["one set, all of it popular"]), named("old", CAPACITY)[-250:]
    for new in named("new", 100):
        ask(policy, [new, *(key for key in old if key in policy)])
    assert misses(policy, named("new", 100)) == 0


@both
def test_old_files_that_a_new_build_shares_stay_with_it(spec):
    policy = used(spec, named("old", 350) * 20 + named("shared", 50))
    build = named("shared", 50) + named("new", 100)
    assert [misses(policy, build) for _ in range(2)] == [100, 0]


@both
def test_build_that_comes_back_is_fetched_once(spec):
    policy, build = used(spec, named("back", 90) * 2 + PASTS["builds"]), named("back", 90)
    assert misses(policy, build) > 15
    assert misses(policy, build) == 0


@both
def test_grace_outlasts_a_restart(spec):
    build = named("new", 100)
    policy = restarted(used(spec, PASTS["builds"] + build[:50]), spec)
    assert [misses(policy, build[50:]), misses(policy, build)] == [50, 0]


@both
def test_room_made_in_advance_spares_the_same_keys(spec):
    claiming, plain = (used(spec, PASTS["popularity"]) for _ in range(2))
    for key in named("new", 12):
        victims = claiming.set_capacity(CAPACITY - 20) + claiming.set_capacity(CAPACITY)
        assert victims + claiming.admit(key, 20) == plain.admit(key, 20)


@both
def test_object_too_large_for_a_grace_does_not_displace_what_is_popular(spec):
    policy = used(spec, popular(8000))
    assert policy.admit("large", 300) == ["large"]


def test_large_object_is_admitted_once_lru_would_have_hit_it():
    policy = used("aged-lfu", popular(8000))
    assert [misses(policy, ["large"], 300) for _ in range(3)] == [1, 1, 0]


@pytest.mark.parametrize("length", [480, 1200, 4000])
def test_loop_keeps_most_of_a_cache_of_hits(length):
    policy = used("aged-lfu", named("loop", length) * 3)
    assert length - misses(policy, named("loop", length)) > 0.9 * CAPACITY


def test_loop_longer_than_the_ghosts_keeps_all_but_the_grace(monkeypatch):
    monkeypatch.setattr(records, "MIN_GHOSTS", 0)
    policy = used("aged-lfu", named("loop", 12_000))
    assert 12_000 - misses(policy, named("loop", 12_000)) > 0.7 * CAPACITY


def test_scan_takes_no_more_than_the_grace_from_what_is_popular():
    policy = used("aged-lfu", popular(8000) + named("scan", 4000))
    assert sum(key.startswith("scan") for key in ranking_of(policy)) <= 0.29 * CAPACITY


@pytest.mark.parametrize(
    "keys",
    [sliding(12_000), [key for build in "abcdefghij" for key in named(build, 280) * 3]],
    ids=["a sliding set", "builds of 70%"],
)
def test_where_lru_is_best_finding_that_out_costs_under_a_cache_of_misses(keys):
    ours, lru = (misses(used(spec, named("old", 400) * 20), keys) for spec in ("aged-lfu", "lru"))
    assert ours < lru + CAPACITY


def test_grace_shrinks_again_when_a_loop_follows():
    policy = used("aged-lfu", sliding(4000) + named("loop", 1200) * 5)
    assert 1200 - misses(policy, named("loop", 1200)) > 0.8 * CAPACITY


def test_one_call_reprieves_only_so_many(monkeypatch):
    monkeypatch.setattr(reprieve, "MAX_AT_ONCE", 10)
    policy = used("aged-lfu", named("old", CAPACITY) * 2)
    order = ranking_of(policy)
    assert policy.evict() == order[-11]


def test_smaller_cache_after_a_restart_keeps_what_is_popular():
    policy = restarted(used("aged-lfu", popular(8000) + named("scan", 200)), "aged-lfu", 100)
    assert set(named("popular", 40)) <= set(ranking_of(policy))
    assert not any(key.startswith("scan") for key in ranking_of(policy))


def test_bare_counts_of_the_first_release_set_the_order():
    policy = build_policy("aged-lfu", 3)
    for key, count in [("a", 2), ("b", 1), ("c", 9)]:
        policy.restore(key, 1, count.to_bytes(6))
    assert policy.set_capacity(0) == ["b", "a", "c"]


@pytest.mark.parametrize("byte", [0x03, 0x7F, 0xFF])
def test_senseless_state_counts_for_nothing(byte):
    policy = build_policy("aged-lfu", 2)
    policy.restore("sound", 1, (2).to_bytes(6))
    policy.restore("senseless", 1, (1).to_bytes(6) + b"\x01" + bytes([byte]) * 9)
    assert policy.set_capacity(0) == ["senseless", "sound"]
