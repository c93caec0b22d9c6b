"""What holds for every policy that the proxy can run."""

import random
import weakref
from array import array
from collections import deque

import pytest

from proxy.policies import counts, gd_active
from proxy.policies.grace import records
from tests.support.policies import LIVE_POLICIES, ask, build_policy, check_accounting, ranking_of

EXACT_ORDER = ["lru", "gamma-lru", "gds", "gdsf", "lfu", "gd-hyb"]
GRACED = [spec for spec in LIVE_POLICIES if "aged" in spec or "grace" in spec]


def popular_keys(objects, count, seed=1):
    weights = [rank**-0.8 for rank in range(1, objects + 1)]
    return random.Random(seed).choices(range(objects), weights, k=count)


def used_policy(spec, objects):
    policy = build_policy(spec, objects)
    ask(policy, popular_keys(4 * objects, 5 * objects))
    return policy


def copy_of(old, spec, capacity, with_state=True):
    new = build_policy(spec, capacity)
    for key in ranking_of(old):
        new.restore(key, 1, old.state_of(key) if with_state else b"")
    return new


@pytest.mark.parametrize("spec", LIVE_POLICIES)
def test_accounting_holds_under_any_calls(spec):
    check_accounting(build_policy(spec, 5000), 10_000)


def items_within(thing, seen):
    """The entries of all the containers that can be reached from it."""
    if id(thing) in seen or callable(thing):
        return 0
    seen.add(id(thing))
    if isinstance(thing, array | bytearray):
        return len(thing) // 8
    if isinstance(thing, dict):
        return len(thing) + sum(items_within(value, seen) for value in thing.values())
    if isinstance(thing, list | set | deque):
        return len(thing) + sum(items_within(value, seen) for value in thing)
    names = getattr(thing, "__dict__", None) or getattr(thing, "__slots__", ())
    return sum(items_within(getattr(thing, name), seen) for name in names)


@pytest.mark.parametrize("spec", LIVE_POLICIES)
def test_state_stops_growing(spec, monkeypatch):
    monkeypatch.setattr(counts, "MIN_REMEMBERED", 200)
    monkeypatch.setattr(records, "MIN_GHOSTS", 200)
    monkeypatch.setattr(gd_active, "MAX_CREDITS", 200)
    policy, sizes = build_policy(spec + ":links=50" * spec.startswith("gd-active"), 20), []
    for start in (0, 5000):
        for key in range(start, start + 5000):
            for page, referrer in [(key, key - 1), (key - 1, None)]:
                policy.note_request(page, referrer, 0)
                ask(policy, [page])
        sizes.append(items_within(policy, set()))
    assert 20 <= sizes[1] <= sizes[0] + 255 < 5000


@pytest.mark.parametrize("spec", EXACT_ORDER)
def test_ranking_is_the_order_of_eviction(spec):
    policy = used_policy(spec, 5000)
    ranking = ranking_of(policy)
    assert policy.set_capacity(0) == ranking[::-1]


@pytest.mark.parametrize("spec", [spec for spec in LIVE_POLICIES if spec not in GRACED])
def test_order_and_counts_are_restored(spec):
    old = used_policy(spec, 300)
    new = copy_of(old, spec, 300)
    assert ranking_of(new) == ranking_of(old)
    assert list(map(new.state_of, ranking_of(new))) == list(map(old.state_of, ranking_of(old)))


@pytest.mark.parametrize("spec", ["gdsf", "gd-f", "sieve"])
def test_restored_policy_goes_on_as_the_old_one_would(spec):
    old, more = used_policy(spec, 300), popular_keys(1200, 3000, seed=2)
    assert ask(copy_of(old, spec, 300), more) == ask(old, more)


@pytest.mark.parametrize("spec", EXACT_ORDER)
def test_smaller_policy_of_another_kind_keeps_the_top(spec):
    old = used_policy("gamma-lru", 600)
    assert ranking_of(copy_of(old, spec, 400, with_state=False)) == ranking_of(old)[:400]


def test_use_during_a_ranking_does_not_change_what_lru_evicts():
    ranked, plain = used_policy("lru", 10_000), used_policy("lru", 10_000)
    next(ranked.ranking())
    more = popular_keys(40_000, 3000, seed=2)
    assert ask(ranked, more) == ask(plain, more)
    assert ranking_of(ranked) == ranking_of(plain)


@pytest.mark.parametrize("spec", LIVE_POLICIES)
def test_discarded_policy_is_freed_without_the_garbage_collector(spec):
    """The tuner discards shadows for as long as it runs."""
    reference = weakref.ref(used_policy(spec, 20))
    assert reference() is None
