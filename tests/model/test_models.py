import json

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from proxy.model.locality import distance_histograms, zipf_exponent
from proxy.model.request_model import fit_request_model
from tests.support.traces import command, generated, json_of, real_data


def assert_within_constraints(h, alpha, beta):
    assert (len(alpha), min(alpha) >= 0, 0 < beta <= 1) == (h, True, True)
    assert sum(alpha) + beta == pytest.approx(1)


@given(st.lists(st.integers(0, 5), min_size=1, max_size=30), st.integers(1, 60), st.integers(1, 40))
def test_fit_keeps_its_constraints_on_any_cycle_or_run(keys, run, cycles):
    model = fit_request_model(np.tile(np.repeat(np.array(keys, "i4"), run), cycles)[:2000])
    assert_within_constraints(model.h, model.alpha, model.beta)


@pytest.mark.parametrize("beta", [0.5, 0.75, 0.95])
def test_generated_trace_fits_back(beta):
    fit = json_of("fit", "-", stdin=generated(beta=beta, requests=200_000))
    assert fit["beta"] == pytest.approx(beta, abs=0.01)
    assert 95 <= fit["h"] <= 125
    assert fit["alpha"][0] / fit["alpha"][15] == pytest.approx(4, rel=0.3)


def test_independent_requests_have_no_history():
    fit = json_of("fit", "-", stdin=generated(beta=1, zipf=0.8))
    assert (fit["h"], fit["beta"]) == (1, pytest.approx(1, abs=0.002))
    assert fit["zipf_exponent"] == pytest.approx(0.8, abs=0.05)


def test_one_timers_keep_their_share_and_leave_beta_alone():
    fit = json_of("fit", "-", stdin=generated(requests=200_000, objects=1000, one_timers=0.4))
    assert fit["one_timers"] / fit["requests"] == pytest.approx(0.4, abs=0.02)
    assert fit["beta"] == pytest.approx(0.75, abs=0.01)


def test_zipf_exponent_of_exact_counts():
    counts = (1e6 * np.arange(1, 5000) ** -0.7).astype(int)
    assert zipf_exponent(counts) == pytest.approx(0.7, abs=0.001)
    assert zipf_exponent(np.array([1, 1, 9])) is None


@pytest.mark.parametrize("exponent", [0.4, 0.7])
def test_correlation_exponent_is_found_and_scrambling_removes_it(exponent):
    random, length = np.random.default_rng(1), 1_000_000
    weights = np.arange(1, 2**15) ** -exponent
    keys, firsts = np.arange(length, dtype="i4"), np.arange(0, length - 40_000, 10)
    keys[firsts + 1 + random.choice(len(weights), len(firsts), p=weights / weights.sum())] = firsts
    assert distance_histograms(keys).exponent(length) == pytest.approx(exponent, abs=0.05)
    assert abs(distance_histograms(random.permutation(keys)).exponent(length)) < 0.1


@pytest.mark.parametrize(
    "name", ["bu-1998", "cache2k-web07", "epa-1995", "semicomplete-2015", "wordpress-2016"]
)
def test_real_trace_does_not_collapse_and_its_synthetic_twin_fits_back(name):
    fit = json_of("fit", real_data(f"traces/{name}.csv.xz"))
    assert_within_constraints(fit["h"], fit["alpha"], fit["beta"])
    assert (fit["h"] > 10, fit["beta"] < 0.99) == (True, True)
    assert fit["correlation_exponent"] > fit["scrambled_correlation_exponent"] + 0.2
    twin = command("generate", "--from", "-", "--requests", 300_000, stdin=json.dumps(fit)).stdout
    assert json_of("fit", "-", stdin=twin)["beta"] == pytest.approx(fit["beta"], abs=0.01)
