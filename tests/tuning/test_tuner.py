import numpy as np
import pytest

from proxy.policies.spec import parse_policy
from proxy.traces.reader import read_trace
from proxy.traces.simulator import Simulator
from proxy.tuning import tuner as tuner_module
from proxy.tuning.report import Cause, FitOutcome, Role
from proxy.tuning.search import Objective, Search
from proxy.tuning.shadow import Shadow
from proxy.tuning.tuner import Tuner
from tests.support.traces import (
    command,
    generated,
    json_of,
    keys_of,
    ratios,
    real_data,
    rows_of,
    trace_of,
)

STRONG = {"beta": 0.3, "history": 400, "objects": 20_000}
WEAK = {"beta": 0.95, "history": 10, "objects": 2000}


def tuner_of(policy, capacity, estimates=False, objective=Objective.HITS):
    search = Search(parse_policy(policy), objective)
    return Tuner(search, search.starts[0], capacity, estimates)


def csv_of(keys):
    return "\n".join(["key", *map(str, keys), ""])


def test_gamma_follows_the_traffic_and_beats_any_fixed_one():
    scan = range(-3000, 0)
    weak = [-10_000 - key for key in keys_of(requests=40_000, **WEAK)]
    strong = keys_of(requests=30_000, **STRONG)
    keys = [*strong[:15_000], *weak[:30_000], *scan, *weak[30_000:], *strong[15_000:]]
    with trace_of(csv_of(keys)) as trace:
        simulator, gammas = Simulator(trace), {}
        simulator.on_step = lambda tuner, misses: gammas.setdefault(
            tuner.requests // 1000, tuner.setting.arguments["gamma"]
        )
        tuned = simulator.run(parse_policy("gamma-lru"), 200).hits
        for gamma in (0.05, 0.1, 0.2, 0.4, 0.7, 1):
            for remember in (0, 8):
                assert tuned > ratios(trace, f"gamma-lru:{gamma=}:{remember=}", 200).hits
    assert min(gammas[14], gammas[72]) >= 0.5
    assert max(gammas[44], gammas[57]) <= 0.15


def test_refit_recovers_the_model_and_proposes_h_over_k():
    tuner = tuner_of("gamma-lru", 200)
    tuner.observe(rows_of(keys_of(requests=33_000, beta=0.5, history=80)))
    report = tuner.report()
    assert [refit.outcome for refit in report.refits[:4]] == [
        *[FitOutcome.TOO_LITTLE_DATA] * 3,
        FitOutcome.FITTED,
    ]
    assert (report.model.h, report.model.beta) == pytest.approx((80, 0.5), rel=0.1)
    assert report.proposed_gamma == report.model.h / 200
    [proposal] = [shadow for shadow in report.shadows if shadow.policy.arguments["gamma"] == 0.4]
    assert proposal.role is Role.PROPOSAL


def test_degenerate_fit_changes_nothing(monkeypatch):
    monkeypatch.setattr(tuner_module.refit, "WINDOW", 4096)
    tuner = tuner_of("gd-star", 100)
    tuner.observe(rows_of(keys_of(requests=4096, beta=0.5, history=20)))
    before = tuner.report()
    tuner.observe(rows_of(range(10**6, 10**6 + 4096)))
    after = tuner.report()
    assert (before.refit.outcome, after.refit.outcome) == (FitOutcome.FITTED, FitOutcome.DEGENERATE)
    for field in ("setting", "model", "proposed_gamma"):
        assert getattr(after, field) == getattr(before, field)


@pytest.mark.parametrize("policy", ["gd-star", "sampled:utility=gd-star"])
@pytest.mark.parametrize("exponent", [0.4, 0.8])
def test_fit_feeds_gd_star(policy, exponent):
    weights = np.arange(1, 1025) ** -exponent
    distances = 1 + np.random.default_rng(1).choice(1024, 33_000, p=weights / weights.sum())
    keys = np.arange(35_000)
    for now in range(0, len(distances), 10):
        keys[now + distances[now]] = keys[now]
    with trace_of(csv_of(keys)) as trace:
        simulator = Simulator(trace)
        simulator.run(parse_policy(policy), 100)
    assert simulator.tuned_to.arguments["beta"] == pytest.approx(exponent, abs=0.11)


def test_size_exponent_goes_by_the_objective():
    text = generated(requests=15_000, objects=3000, beta=1, zipf=0.7, median_size=5000)
    with trace_of(text) as trace:
        keys = trace.columns["key"].read()
        rows, capacity = rows_of(keys, trace.sizes[keys]), int(trace.sizes.sum()) // 20
    search = Search(parse_policy("gamma-lru"), Objective.HITS)
    tuner = Tuner(search, search.starts[0].but(exponent=0.0), capacity, estimates=False)
    tuner.observe(rows)
    assert tuner.setting.arguments["exponent"] >= 0.5
    ends = {
        objective: json_of(
            "simulate",
            "-",
            "--policy",
            "gamma-lru",
            "--size",
            "5%",
            "--objective",
            objective,
            stdin=text,
        )[0]
        for objective in ("hits", "bytes")
    }
    assert ends["hits"]["hit_ratio"] > ends["bytes"]["hit_ratio"] + 0.03
    assert ends["bytes"]["byte_hit_ratio"] > ends["hits"]["byte_hit_ratio"] + 0.01


@pytest.mark.parametrize(
    ("keys", "first", "winner"),
    [
        (list(range(240)) * 30, 1, "aged-lfu"),
        (np.random.default_rng(1).permuted([range(600)] * 20, axis=1).ravel(), 0, "gamma-lru"),
    ],
    ids=["a loop", "a shuffled loop"],
)
def test_auto_moves_to_the_family_that_wins(keys, first, winner):
    search = Search(parse_policy("auto"), Objective.BYTES)
    tuner = Tuner(search, search.starts[first], 200, estimates=False)
    assert tuner.setting.name != winner
    tuner.observe(rows_of(keys))
    assert tuner.setting.name == winner


@pytest.mark.parametrize("policy", ["gamma-lru", "auto"])
def test_decisions_depend_on_the_past_alone_however_it_is_batched(policy):
    rows = rows_of(keys_of(requests=6000, **STRONG))
    search = Search(parse_policy(policy), Objective.HITS)
    whole, piecemeal = (Tuner(search, search.starts[-1], 200, each) for each in (False, True))
    whole.observe(rows)
    for start in range(0, 4000, 37):
        piecemeal.observe(rows[start : min(start + 37, 4000)])
    early = piecemeal.report().decisions
    assert Cause.CLEAR_WIN in [decision.cause for decision in early]
    assert whole.report().decisions[: len(early)] == early


def test_cache_that_evicts_nothing_stays_as_it_is():
    tuner = tuner_of("auto", 10**6)
    tuner.observe(rows_of(keys_of(requests=3000, **STRONG)))
    assert {decision.cause for decision in tuner.report().decisions} == {Cause.NO_DIFFERENCE}


@pytest.mark.parametrize(("most_objects", "share"), [(10_000, 1), (600, 1 / 4)])
def test_estimates_agree_with_whole_simulations(monkeypatch, most_objects, share):
    monkeypatch.setattr(tuner_module, "MAX_SHADOW_OBJECTS", most_objects)
    keys = keys_of(requests=60_000, objects=20_000, zipf=0.8)
    tuner = tuner_of("gd-f", 1600, estimates=True)
    tuner.observe(rows_of(keys))
    report = tuner.report()
    assert (report.sample_share, list(report.by_capacity)) == (share, [0.25, 0.5, 1, 2, 4])
    assert report.objects == 1600
    with trace_of(csv_of(keys)) as trace:
        cases = [("gd-f", *each) for each in report.by_capacity.items()]
        for policy, factor, score in [*cases, ("lru", 1, report.lru)]:
            whole = ratios(trace, policy, int(1600 * factor), warm_up=10_000).hits
            assert score.hit_ratio == pytest.approx(whole, abs=0.025)


def test_other_sizes_cost_nothing_until_the_smallest_would_evict(monkeypatch):
    sizes, replay = set(), Shadow.replay
    monkeypatch.setattr(Shadow, "replay", lambda *a: sizes.add(a[0].factor) or replay(*a))
    tuner = tuner_of("lru", 2000, estimates=True)
    tuner.observe(rows_of([*range(300)] * 10))
    assert sizes == {1}
    assert set(tuner.report().by_capacity.values()) == {tuner.report().lru}
    tuner.observe(rows_of([*range(700)] * 30))
    hits = {factor: score.hit_ratio for factor, score in tuner.report().by_capacity.items()}
    assert hits[0.25] < 0.2 < 0.9 < hits[0.5] == hits[1] == hits[4]


def test_rivals_are_reported_but_not_run_while_there_is_room(monkeypatch):
    run, replay = set(), Shadow.replay
    monkeypatch.setattr(Shadow, "replay", lambda *a: run.add(a[0].setting) or replay(*a))
    tuner = tuner_of("auto", 2000)
    tuner.observe(rows_of([*range(300)] * 10))
    report = tuner.report()
    assert (run, report.decisions[-1].cause) == ({tuner.setting}, Cause.NO_DIFFERENCE)
    assert len(report.shadows) > len({each.score for each in report.shadows}) == 1
    tuner.observe(rows_of([*range(700)] * 2))
    assert {setting.name for setting in run} == {"aged-lfu", "gamma-lru"}


def test_sample_follows_what_is_affordable_but_keeps_enough_objects():
    rows, tuner = rows_of(keys_of(requests=15_000, **WEAK)), tuner_of("lru", 1000)
    shares = []
    for step, affordable in enumerate((1, 1 / 64, 1)):
        tuner.affordable_share = affordable
        tuner.observe(rows[5000 * step :][:5000])
        shares.append(tuner.report().sample_share)
    assert shares == [1, 1 / 4, 1]


def test_simulate_repeats_itself_and_says_where_tuning_ended():
    text = generated(requests=4000, **STRONG)
    arguments = ("simulate", "-", "--size", "200", "--policy", "auto", "--policy", "gdsf")
    tuned, fixed = rows = json_of(*arguments, stdin=text)
    assert rows == json_of(*arguments, stdin=text)
    assert fixed["tuned_to"] is None
    said = command(*arguments[:-2], "--objective", "hits", stdin=text).stdout
    assert f"ended as {parse_policy(tuned['tuned_to']).name}" in said
    assert said.endswith("--objective hits\n")


@pytest.mark.parametrize(("policy", "peer"), [("gamma-lru", "s3-fifo"), ("auto", "gdsf")])
def test_tuning_holds_its_own_on_a_real_trace(policy, peer):
    with real_data("traces/epa-1995.csv.xz").open("rb") as file, read_trace(file) as trace:
        capacity = int(trace.sizes.sum()) // 200
        tuned = ratios(trace, policy, capacity, objective=Objective.HITS)
        assert tuned.hits > ratios(trace, peer, capacity).hits
