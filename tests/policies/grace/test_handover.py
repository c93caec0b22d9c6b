from itertools import permutations

import pytest

from proxy.policies.grace.handover import SLOTS_PER_REQUEST
from proxy.policies.spec import parse_policy
from tests.support.policies import ask, build_policy, check_accounting, ranking_of

FAMILIES = ["gamma-lru:remember=8:grace=0.28", "aged-lfu", "aged-lfu:exponent=1"]
pairs = pytest.mark.parametrize(("old", "new"), list(permutations(FAMILIES, 2)))


def listed_by(order):
    return sum(map(len, order.ranking()))


@pairs
def test_all_keys_move_in_small_steps_with_their_standing(old, new):
    policy = build_policy(old, 600)
    ask(policy, [*range(200), 7, *range(200, 400), 7, *range(400, 600), 7])
    policy.hand_to(parse_policy(new).make_order)
    successor = policy.newest
    for step in range(1, 100):
        assert ask(policy, [step + 100]) == []
        assert listed_by(successor) <= step * (1 + SLOTS_PER_REQUEST)
    assert policy.order is successor
    assert sorted(ranking_of(policy)) == list(range(600))
    assert ranking_of(policy).index(7) < 110


@pairs
def test_handover_in_the_middle_of_a_build_loses_none_of_it(old, new):
    policy = build_policy(old, 400)
    ask(policy, [*range(400)] * 10 + [*range(-50, 0)])
    policy.hand_to(parse_policy(new).make_order)
    ask(policy, range(-100, -50))
    assert all(key in policy for key in range(-100, 0))


@pytest.mark.parametrize("spec", FAMILIES[:2])
def test_copy_knows_the_ghosts_and_leaves_the_original_alone(spec):
    loop = [*range(1200)]
    original, untouched, copy = (build_policy(spec, 400) for _ in range(3))
    for policy in (original, untouched):
        ask(policy, loop * 3)
    copy.learn_from(original)
    for key in ranking_of(original):
        copy.restore(key, 1, original.state_of(key))
    evicted = len(ask(copy, loop))
    victims = ask(original, loop)
    assert victims == ask(untouched, loop)
    assert evicted == pytest.approx(len(victims), abs=25)


def test_accounting_holds_under_any_calls_and_handovers():
    check_accounting(build_policy(FAMILIES[0], 5000), 30_000, FAMILIES)
