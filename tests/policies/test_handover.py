from itertools import permutations

import pytest

from proxy.policies.handover import KEYS_PER_REQUEST, Handover
from tests.support.policies import ask, build_policy, check_accounting, ranking_of

FAMILIES = ["gamma-lru:remember=8", "gd-window", "sampled:utility=gd-window", "gd-active-2"]


def request(policy, key):
    policy.note_request(key, None, 0)
    return ask(policy, [key])


@pytest.mark.parametrize(("old", "new"), list(permutations(FAMILIES, 2)))
def test_all_keys_move_in_small_steps_with_their_counts(old, new):
    policy, successor = Handover(build_policy(old, 600)), build_policy(new, 600)
    ask(policy, [*range(600), 7, 7, 7])
    policy.hand_to(successor)
    for step in range(1, 100):
        assert request(policy, 0) == []
        assert len(policy) == 600
        assert len(successor) <= 1 + step * KEYS_PER_REQUEST
    assert sorted(ranking_of(successor)) == list(range(600))
    assert (successor.counts[7], successor.counts[8]) == (4, 1)


def test_victims_meanwhile_are_those_that_the_predecessor_valued_least():
    policy = Handover(build_policy("lru", 100))
    ask(policy, range(100))
    policy.hand_to(build_policy("gd-window", 100))
    assert [request(policy, key) for key in (1, 200, 201)] == [[], [0], [2]]


def test_counts_of_evicted_keys_pass_between_windows():
    policy, successor = Handover(build_policy(FAMILIES[0], 9)), build_policy("gd-window", 9)
    ask(policy, "aaab")
    policy.remove("a")
    policy.hand_to(successor)
    request(policy, "b")
    assert successor.counts["a"] == 3


def test_accounting_holds_under_any_calls_and_handovers():
    check_accounting(Handover(build_policy(FAMILIES[0], 5000)), 30_000, FAMILIES)
