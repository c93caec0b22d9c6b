"""Each policy's own rule, worked by hand."""

from math import exp

import pytest

from proxy.fetching.costs import MAX_ORIGINS, OriginCosts
from proxy.policies.base import Cost
from proxy.policies.popular_links import (
    MAX_LINKS_FROM_A_PAGE,
    WINDOW_CONSTANT,
    PopularLinks,
    ageing_factor,
)
from tests.support.policies import ask, build_policy, ranking_of


@pytest.mark.parametrize(
    ("spec", "capacity", "keys", "victims"),
    [
        # b's count outlives its eviction, so on its return it outranks a.
        ("lfu", 2, "aabcbcbd", "bcac"),
        # Once a's requests have left the window, its age decides.
        ("window-lfu:window=3", 2, "aaabcbcd", "bab"),
        ("window-lfu:window=100", 2, "aaabcbcd", "bcbc"),
        # Each eviction lifts newcomers by one, until they pass a's three.
        ("gd-f", 2, "aaabcde", "bca"),
        ("sieve", 3, "abcabdef", "cab"),
        ("sieve", 3, "abcadef", "bcd"),
    ],
)
def test_victims(spec, capacity, keys, victims):
    assert "".join(ask(build_policy(spec, capacity), keys)) == victims


def test_gds_evicts_the_large_first_but_ages_the_small():
    policy = build_policy("gds", 5)
    policy.admit("small", 1)
    assert ask(policy, "abcde", size=4) == ["a", "b", "c", "small", "d"]


def test_gdsf_turns_away_what_is_worth_less_than_its_victims():
    policy = build_policy("gdsf", 4)
    ask(policy, "aab", size=2)
    assert (policy.admit("large", 3), policy.admit("small", 1)) == (["large"], ["b"])


def test_gd_window_counts_the_requests_that_it_turns_away():
    policy = build_policy("gd-window:exponent=0", 1)
    assert ask(policy, "aaabbb") == ["b", "b", "a"]


@pytest.mark.parametrize(
    ("spec", "order"),
    [
        ("gd-sfc", ["far", "thin", "near"]),
        ("hybrid", ["thin", "far", "near"]),
        ("gd-hyb", ["thin", "far", "near"]),
        ("gds:cost=latency", ["far", "thin", "near"]),
        ("gds", ["near", "thin", "far"]),
    ],
)
def test_costs_decide_between_equal_objects(spec, order):
    policy = build_policy(spec, 300)
    for key, cost in [("far", Cost(1, 1e9)), ("thin", Cost(0.1, 1e3)), ("near", Cost(0.01, 1e9))]:
        policy.admit(key, 100, cost)
    assert ranking_of(policy) == order


def test_origin_costs_are_smoothed_and_bounded():
    costs = OriginCosts()
    assert costs.measured(b"a", 1.0, 100_000, 2.0) == (1.0, 50_000)
    assert costs.measured(b"a", 9.0, 10, 5.0) == (2.0, 50_000)
    for number in range(MAX_ORIGINS):
        costs.measured(b"%d" % number, 1.0, 0, 0)
    assert costs.measured(b"a", 7.0, 0, 0).latency == 7.0


@pytest.mark.parametrize(("beta", "newcomers"), [(1, 2), (0.5, 8)])
def test_small_beta_makes_gd_star_hold_the_popular_longer(beta, newcomers):
    policy = build_policy(f"gd-star:beta={beta}", 2)
    ask(policy, "aaa")
    assert ask(policy, range(20)).index("a") == newcomers


@pytest.mark.parametrize("spec", ["gd-active-1", "gd-active-2"])
@pytest.mark.parametrize(("wait", "victim"), [(9, "other"), (11, "style")])
def test_page_protects_what_it_links_to_for_the_active_time(spec, wait, victim):
    policy = build_policy(f"{spec}:active=10", 12)
    policy.note_request("style", "page", 0)
    ask(policy, ["style"], size=2)
    ask(policy, ["large"], size=10)
    # The eviction that this causes puts it above the style.
    assert ask(policy, ["other"], size=2) == ["large"]
    policy.note_request("page", None, 100)
    policy.note_request("elsewhere", None, 100 + wait)
    assert policy.set_capacity(2) == [victim]


def test_gd_active_2_shares_credit_by_the_counters():
    policy = build_policy("gd-active-2", 10)
    for target in "aaab":
        policy.note_request(target, "page", 0)
    ask(policy, "ab")
    policy.note_request("page", None, 0)
    assert [policy._ranks[key][0] for key in "ab"] == pytest.approx([1.75, 1.25])


def test_determining_pages_of_figure_8():
    links = PopularLinks(100, window=40)
    for page, referrer in [(1, 3), (2, 1), (2, 3), (1, 3), (3, 1), (2, 4), (3, 2), (2, 3)]:
        links.follow(referrer, page, 0)
    assert [links.determined_by(page) for page in (1, 2, 3, 4)] == [[3], [], [1, 2], []]


def test_ageing_factor_is_the_papers():
    assert exp(WINDOW_CONSTANT) == pytest.approx(1 + 2 * WINDOW_CONSTANT)
    assert ageing_factor(313_223) == pytest.approx(0.9999959887, abs=1e-9)


def test_counter_is_given_away_only_once_it_has_aged():
    links = PopularLinks(2, window=100)
    for target, now in [("a", 0), ("a", 0), ("b", 0), ("c", 50)]:
        links.follow("page", target, 1e9 + now)
    assert links.shares("page") == pytest.approx({"a": 1, "b": 0.5})
    links.follow("page", "c", 1e9 + 60)
    assert links.shares("page") == pytest.approx({"a": 2 * ageing_factor(100) ** 60, "c": 1})


def test_links_from_one_page_are_bounded():
    links = PopularLinks(1000, window=100)
    for target in range(500):
        links.follow("page", target, 0)
    assert len(links.shares("page")) == MAX_LINKS_FROM_A_PAGE


def test_s3_fifo_keeps_the_popular_through_a_scan_and_takes_back_a_ghost():
    policy = build_policy("s3-fifo", 20)
    ask(
        policy,
        [*range(20), *range(2, 20), "ghost", *range(100, 105), "ghost", "ghost", *range(200, 300)],
    )
    assert "ghost" in policy
    assert sum(key in policy for key in range(2, 20)) >= 17
