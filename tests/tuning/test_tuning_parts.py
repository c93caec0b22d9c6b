import numpy as np
import pytest

from proxy.policies.spec import parse_policy
from proxy.tuning import feed, pace, refit
from proxy.tuning.lead import Lead
from proxy.tuning.report import FitOutcome
from proxy.tuning.rows import COLUMNS, ROW
from proxy.tuning.sample import Sample
from proxy.tuning.saved import setting_from, to_saved
from proxy.tuning.search import Objective, Search
from tests.support.traces import rows_of

RELEASED_GAMMA = "gamma-lru:gamma=0.4:exponent=0.25:remember=8"
RELEASED_WINDOW = "exponent=0.75:power=1.5:remember=32"
AGED = "aged-lfu:exponent={}:grace=0.28"


def search_of(policy, objective=Objective.BYTES):
    return Search(parse_policy(policy), objective)


@pytest.mark.parametrize(
    ("policy", "tuned"),
    [
        ("gamma-lru", {"gamma", "exponent"}),
        ("gamma-lru:exponent=0.3", {"gamma"}),
        ("gamma-lru:curve=paper", {"gamma"}),
        ("gamma-lru:gamma=0.3", set()),
        ("gd-window", set()),
        ("auto", {"exponent"}),
    ],
)
def test_what_the_user_gives_is_never_tuned(policy, tuned):
    search = search_of(policy)
    start = search.starts[0]
    neighbours = search.neighbours(start, sizes_differ=True)
    changed = {
        name for each in neighbours for name, _ in each.arguments.items() - start.arguments.items()
    }
    assert (changed, search.is_open) == (tuned, bool(tuned))
    assert all(parse_policy(str(each)) == each and search.includes(each) for each in neighbours)


def test_saved_setting_holds_only_for_the_same_policy_and_objective():
    search = search_of("auto")
    setting = search.starts[1].but(gamma=0.4)
    saved = to_saved(search, setting)
    assert setting_from(search, saved) == setting
    for other in (search_of("gamma-lru"), search_of("auto", Objective.HITS)):
        assert setting_from(other, saved) == other.starts[0]
    for wrong in (b"", b"\xff", saved.replace(b"0.4", b"0.41"), b"auto\nbytes\nbelady\n"):
        assert setting_from(search, wrong) == search.starts[0]


@pytest.mark.parametrize(
    ("policy", "released", "setting"),
    [
        ("gamma-lru", f"gamma-lru\nbytes\n{RELEASED_GAMMA}", f"{RELEASED_GAMMA}:grace=0.28"),
        ("auto", f"gamma-lru\nbytes\n{RELEASED_GAMMA}", f"{RELEASED_GAMMA}:grace=0.28"),
        ("auto", f"auto\nbytes\n{RELEASED_GAMMA}", f"{RELEASED_GAMMA}:grace=0.28"),
        ("auto", f"auto\nbytes\ngd-window:{RELEASED_WINDOW}", AGED.format(0.5)),
        ("auto", f"auto\nbytes\nsampled:utility=gd-window:{RELEASED_WINDOW}", AGED.format(0.5)),
        ("auto", "auto\nbytes\ngd-active-2", AGED.format(0)),
        ("gd-star", "gd-star\nbytes\ngd-star:beta=0.5", "gd-star:beta=0.5"),
    ],
)
def test_setting_saved_by_the_first_release_is_carried_on(policy, released, setting):
    assert str(setting_from(search_of(policy), f"{released}\n".encode())) == setting


@pytest.mark.parametrize(
    ("gains", "clear"),
    [
        ([5] * 6, True),
        ([5] * 3, False),
        ([900, *[0] * 10], True),
        ([30, *[0] * 10], False),
        ([30, -25] * 50, False),
        ([1, 0] * 50, False),
        ([-5] * 100 + [5] * 100, True),
    ],
)
def test_clear_win_is_steady_or_wide_and_worth_having(gains, clear):
    assert lead_of(gains, np.ones(1000)).is_clear == clear


@pytest.mark.parametrize("gains", [[1, *[0] * 10], [-1, *[2] * 10]])
def test_one_large_download_decides_nothing(gains):
    weights = np.array([5000, *[1] * 999])
    lead = lead_of(gains[:1], weights)
    for gain in gains[1:]:
        lead.compare(weights, weights.sum(), list(range(1, 1 + 400 * gain)), [])
        lead.end_round()
    assert lead.margin > 0.01
    assert not lead.is_clear


def lead_of(gains, weights):
    lead = Lead()
    for gain in gains:
        lead.compare(weights, weights.sum(), list(range(gain)), list(range(-gain)))
        lead.end_round()
    return lead


def test_window_holds_the_latest_requests_in_order():
    recent = refit.RecentRequests()
    assert not len(recent.in_order())
    for start, stop in [(0, 5), (5, 60_000), (60_000, 70_000), (70_000, 200_000)]:
        recent.add(np.arange(start, stop))
        assert recent.in_order().tolist() == list(range(stop))[-refit.WINDOW :]


@pytest.mark.parametrize(
    ("keys", "outcome"),
    [
        (np.arange(500) % 100, FitOutcome.TOO_LITTLE_DATA),
        (np.zeros(5000, int), FitOutcome.TOO_LITTLE_DATA),
        (np.arange(5000), FitOutcome.DEGENERATE),
        (np.arange(30_000) % 50, FitOutcome.DEGENERATE),
        (np.random.default_rng(1).integers(0, 3000, 30_000), FitOutcome.UNCORRELATED),
    ],
)
def test_refit_says_why_it_proposes_nothing(keys, outcome):
    said, model = refit.refit(keys)
    assert said.outcome is outcome
    assert f"{len(keys):,} requests" in said.reason
    assert (model is not None) == (outcome is FitOutcome.UNCORRELATED)


def test_sample_stands_for_the_whole_though_a_few_objects_hold_most_bytes():
    sizes = np.full(100_000, 1000)
    sizes[::10_000] = 50_000_000
    sample = Sample(1 / 32, 200_000_000)
    batch = sample.batch(rows_of(range(len(sizes)), sizes), with_pages=False)
    assert len(batch.keys) == pytest.approx(len(sizes) / 32, rel=0.05)
    assert batch.weights.sum(axis=0) == pytest.approx([len(sizes), sizes.sum()], rel=0.05)
    assert sum(batch.sizes) == pytest.approx(sizes.sum() / 32, rel=0.02)


def test_halving_a_sample_gives_the_smaller_sample():
    sizes = np.random.default_rng(1).lognormal(8, 3, 20_000).astype(int)
    rows = rows_of(range(len(sizes)), sizes)
    larger, smaller = Sample(1 / 8, 2**27), Sample(1 / 16, 2**27)
    keys, shrunk, *_ = larger.batch(rows, with_pages=False)
    halved = smaller.batch(rows_of(keys, list(map(larger.real_size, shrunk))), with_pages=False)
    direct = smaller.batch(rows, with_pages=False)
    assert halved.keys == direct.keys
    assert halved.sizes == pytest.approx(direct.sizes, abs=1)


def test_full_feed_drops_until_it_is_empty(monkeypatch):
    monkeypatch.setattr(feed, "MAX_ROWS", 4)
    waiting = feed.Feed()
    for size in range(6):
        waiting.requested(b"key", size)
    assert (waiting.is_full, len(waiting.take(3)), waiting.is_full) == (True, 3 * ROW.size, False)
    waiting.requested(b"key", 6)
    assert np.frombuffer(waiting.take(9), COLUMNS)["size"].tolist() == [3]
    waiting.requested(b"key", 7)
    assert (len(waiting), waiting.dropped) == (1, 3)


def test_pace_holds_the_tuner_to_its_share_after_a_burst():
    paced, now = pace.Pace(0), 0.0
    assert paced.pause_after(pace.BURST_SECONDS, now) == 0
    for _ in range(100):
        now += paced.pause_after(0.1, now) + 0.1
    assert 10 / now == pytest.approx(pace.CPU_SHARE, rel=0.02)


def test_sample_shrinks_on_overload_and_grows_back_in_calm():
    paced = pace.Pace(0)
    paced.fell_behind(0.5, 0)
    shares = []
    for now in np.array([0.5, 1.1, 1.2, 2.2, 3.3]) * pace.CALM_SECONDS:
        paced.pause_after(0, now)
        shares.append(paced.affordable_share)
    assert shares == [0.25, 0.5, 0.5, 1, 1]
