"""Quick versions of benchmarks/papers.py."""

import csv
from fractions import Fraction
from math import comb
from statistics import mean

import numpy as np
import pytest

from proxy.model.sampling import (
    approximate_best_carry,
    best_carry,
    error_probability,
    samples_to_carry,
)
from proxy.policies.local_opt import LocalOpt
from tests.support.traces import generated, ratios, real_data, trace_of


@pytest.fixture(scope="module")
def papers_workload():
    with trace_of(generated(beta=0.5, requests=500_000)) as trace:
        yield trace


@pytest.mark.parametrize(
    ("policy", "published", "tolerance"),
    [
        ("lru", 59.01, 0.3),
        ("gamma-lru:curve=flat:gamma=0.1", 61.77, 0.3),
        ("local-opt", 65.34, 1.2),
        ("lfu", 34.00, 1.2),
        ("gd-f", 61.77, 1.2),
    ],
)
def test_first_column_of_table_4(papers_workload, policy, published, tolerance):
    """On a tenth of the requests, so the slow start is left out."""
    hits = ratios(papers_workload, policy, 1000, warm_up=200_000).hits
    assert 100 * hits == pytest.approx(published, abs=tolerance)


def test_local_opt_evicts_the_least_likely_by_equation_2():
    random = np.random.default_rng(1)
    popularity, alpha = random.dirichlet(np.ones(30)), 0.3 * random.dirichlet(np.ones(12))
    policy, history, held = LocalOpt(8, alpha, 0.7, popularity), [], set()
    for key in random.choice(30, 3000, p=popularity).tolist():
        policy.note_request(key, None, 0)
        history = [key, *history[:11]]
        if key not in held:
            held.add(key)
            chances = 0.7 * popularity + np.bincount(history, alpha[: len(history)], 30)
            victims = [min(held, key=chances.__getitem__)] * (len(held) > 8)
            assert policy.admit(key, 1) == victims
            held -= set(victims)


@pytest.mark.parametrize(
    ("n", "percentile", "printed", "carry", "closed_form"),
    [
        (8, 10, "0.3643", 1, 0),
        (8, 20, "0.0593", 2, 1.3),
        (20, 10, "0.0013", 5, 5.5),
        (30, 8, "2.4454e-06", 9, 10.3),
        (50, 4, "1.8678e-06", 13, 14.3),
        (80, 2, "3.1553e-05", 16, 16.4),
    ],
)
def test_table_i(n, percentile, printed, carry, closed_form):
    error = error_probability(n, carry, percentile)
    assert (format(error, ".4e" if "e" in printed else ".4f"), best_carry(n, percentile)) == (
        printed,
        carry,
    )
    assert round(approximate_best_carry(n, percentile), 1) == closed_form


@pytest.mark.parametrize(
    ("n", "m", "percentile"), [(40, 16, 9), (50, 18, 6), (60, 19, 4), (5, 4, 30)]
)
def test_chain_equals_equation_1_in_exact_fractions(n, m, percentile):
    """Including the three cells of Table I whose last digits are the paper's rounding error."""
    p, states = Fraction(percentile, 100), range(m + 2)
    rows = [[Fraction(1 + (i == j)) for i in states] + [1] for j in states]
    for state in states:
        for fresh in range(n - m + 1):
            chance = comb(n - m, fresh) * p**fresh * (1 - p) ** (n - m - fresh)
            rows[min(m + 1, max(state - 1, 0) + fresh)][state] -= chance
    for pivot in reversed(states[1:]):
        for row in rows[:pivot]:
            factor = row[pivot] / rows[pivot][pivot]
            row[:] = [a - factor * b for a, b in zip(row, rows[pivot], strict=True)]
    exact = rows[0][-1] / rows[0][0]
    assert error_probability(n, m, percentile) == pytest.approx(float(exact), rel=1e-9, abs=0)


def test_carry_follows_from_the_samples():
    assert [samples_to_carry(n) for n in (1, 8)] == [0, 2]
    assert samples_to_carry(101) == pytest.approx(samples_to_carry(100), abs=2)


@pytest.mark.parametrize("utility", ["lru", "gd-hyb"])
def test_eight_samples_with_two_carried_are_within_a_point_of_exact(utility):
    with trace_of(generated(requests=40_000, objects=5000, zipf=0.8, median_size=5000)) as trace:
        capacity = int(trace.sizes.sum()) // 20
        exact = ratios(trace, utility, capacity).hits
        assert ratios(trace, f"sampled:utility={utility}", capacity).hits == pytest.approx(
            exact, abs=0.01
        )
        assert ratios(trace, "random", capacity).hits < exact - 0.02


def test_window_lfu_levels_off_at_lfu():
    with trace_of(generated(requests=60_000, beta=1, zipf=1)) as trace:
        short, middle, long = (
            ratios(trace, f"window-lfu:window={w}", 50).hits for w in (100, 3000, 20_000)
        )
        lfu = ratios(trace, "lfu", 50).hits
    assert middle - short > 5 * (long - middle) > 0
    assert long == pytest.approx(lfu, abs=0.005)


@pytest.mark.parametrize(("active", "plain"), [("gd-active-1", "gds"), ("gd-active-2", "gdsf")])
def test_gd_active_is_its_base_policy_until_there_are_links(active, plain):
    with trace_of(generated(requests=10_000, objects=1000, median_size=100)) as trace:
        assert ratios(trace, active, 20_000) == ratios(trace, plain, 20_000)
    with trace_of(generated(requests=10_000, objects=1000, median_size=100, links=0.5)) as trace:
        assert ratios(trace, active, 20_000) != ratios(trace, plain, 20_000)


@pytest.mark.parametrize(
    ("policy", "peer", "tolerance"),
    [
        ("lru", "LRU", 0.00005),
        ("sieve", "Sieve", 0.00005),
        ("s3-fifo", "S3FIFO", 0.01),
        ("gdsf", "GDSF", 0.01),
    ],
)
def test_results_are_libcachesims(policy, peer, tolerance):
    rows = csv.DictReader(real_data("traces/peers.csv").read_text().splitlines())
    gaps = []
    with trace_of(real_data("traces/epa-1995.csv.xz").read_bytes()) as trace:
        for row in rows:
            if (row["trace"], row["policy"]) == ("epa-1995", peer):
                capacity = int(Fraction(row["size"][:-1]) * int(trace.sizes.sum()) / 100)
                hits, byte_hits, *_ = ratios(trace, policy, capacity)
                gaps += [
                    abs(hits - float(row["hit_ratio"])),
                    abs(byte_hits - float(row["byte_hit_ratio"])),
                ]
    assert (len(gaps), mean(gaps) <= tolerance) == (8, True)
