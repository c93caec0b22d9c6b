"""What tuning gains, in the simulator. Fails if a figure misses its target.

    python benchmarks/tuning.py [--only PART] [--policy NAME] [--plot FILE] [FOLDER]

FOLDER holds real traces as NAME.csv.xz, and larger ones in large/ with libCacheSim's results in
large/peers.csv. Without it, only the synthetic parts run.
"""

import argparse
import csv
import io
import sys
from collections import defaultdict
from concurrent.futures import ProcessPoolExecutor
from fractions import Fraction
from functools import partial
from itertools import product
from pathlib import Path
from statistics import mean

import numpy as np
from support.shapes import CAPACITY, SHAPES
from support.switching import plot_switching, switching_keys
from support.traces import BETAS, SHARES, generated
from support.verdicts import failures, verdict

from proxy.policies.spec import parse_policy
from proxy.traces.reader import read_trace
from proxy.traces.simulator import Simulator
from proxy.tuning.rows import COLUMNS
from proxy.tuning.search import GAMMAS, Objective, Search
from proxy.tuning.tuner import Tuner

TARGETS = {
    ("gamma-lru", "hits"): 62.5,
    ("gamma-lru", "bytes"): 42.0,
    ("auto", "hits"): 65.1,
    ("auto", "bytes"): 43.8,
}
UNDER_LRU, UNDER_PEER = 0.5, 1.5
# Where LRU is best, finding that out takes about half a cache of misses, and the shapes are short.
LEARNING = 1.5
ALL_SHARES = (*SHARES, "50")
# None of these sizes was in view when the constants were chosen.
OTHER_SHARES = ("0.1", "1", "2", "40")
POLICIES = ("auto", "gamma-lru", "lru", "gdsf", "sieve", "s3-fifo")
ON_SHAPES = ("auto", "gamma-lru", "lru", "s3-fifo")


def fixed(gamma, remember):
    return f"gamma-lru:gamma={gamma}:remember={remember}"


def trace_of(keys):
    return read_trace(io.BytesIO("\n".join(["key", *map(str, keys), ""]).encode()))


def hits(simulator, policy):
    return 100 * simulator.run(parse_policy(policy), CAPACITY).hits


def on_papers_workload(beta, requests):
    gammas = [gamma for gamma in GAMMAS if 0.02 < gamma < 0.15]
    with generated(beta=beta, requests=requests) as trace:
        simulator = Simulator(trace)
        tuned, ended = hits(simulator, "gamma-lru"), simulator.tuned_to
        plain, counted = (
            max((hits(simulator, fixed(gamma, remember)), gamma) for gamma in gammas)
            for remember in (0, ended.arguments["remember"])
        )
        return tuned, (hits(simulator, str(ended)), ended.arguments["gamma"]), plain, counted


def papers_workloads(pool, requests):
    print(f"The paper's workloads: hit % (γ) over {requests:,} requests")
    print("  β      tuned    its last γ, fixed   best fixed γ   the same with counts")
    runs = pool.map(on_papers_workload, BETAS, [requests] * len(BETAS))
    for beta, (tuned, *pinned) in zip(BETAS, runs, strict=True):
        cells = "".join(f"{ratio:11.2f} ({gamma:5})" for ratio, gamma in pinned)
        close = pinned[0][0] >= max(ratio for ratio, _ in pinned) - 0.5
        print(f"  {beta:<5} {tuned:6.2f}{cells}{verdict(close, f'β = {beta}')}")


def switching(plot):
    print("\nStrong, weak, a scan, weak and strong correlation: hit %")
    keys, steps = switching_keys(), []
    with trace_of(keys) as trace:
        simulator = Simulator(trace)
        pinned = {
            policy: hits(simulator, policy)
            for policy in (fixed(*each) for each in product(GAMMAS[10:], (0, 8)))
        }
        auto = hits(simulator, "auto")
        simulator.on_step = lambda tuner, misses: steps.append(
            (tuner.requests, tuner.setting.arguments["gamma"], misses)
        )
        tuned = hits(simulator, "gamma-lru")
    best = max(pinned, key=pinned.get)
    print(f"  {'gamma-lru':40}{tuned:6.2f}{verdict(tuned > pinned[best], 'switching')}")
    print(f"  {'auto':40}{auto:6.2f}\n  {'best fixed: ' + best[10:]:40}{pinned[best]:6.2f}")
    if plot:
        plot_switching(keys, steps, CAPACITY, plot)


def estimates():
    """The tuner's weights for the past are matched by leaving out the first half."""
    print("\nEstimates from the sample (whole simulation): hit %, byte hit %")
    workload = {"requests": 1_500_000, "objects": 500_000, "zipf": 0.8, "median_size": 8192}
    with generated(**workload, size_sigma=2.2) as trace:
        capacity = int(trace.sizes.sum()) // 20
        search = Search(parse_policy("gamma-lru:gamma=0.1:exponent=0:remember=8"), Objective.BYTES)
        tuner = Tuner(search, search.spec, capacity, estimates=True)
        for keys in trace.columns["key"].chunks():
            rows = np.zeros(len(keys), COLUMNS)
            rows["key"], rows["size"] = keys, trace.sizes[keys]
            tuner.observe(rows)
        report, simulator = tuner.report(), Simulator(trace, warm_up=trace.requests // 2)
        print(
            f"  from 1 key in {1 / report.sample_share:.0f}, with {report.objects:,} objects held"
        )
        cases = [(search.spec, *each) for each in report.by_capacity.items()]
        for spec, factor, score in [*cases, (parse_policy("lru"), 1, report.lru)]:
            whole = simulator.run(spec, int(capacity * factor))
            pairs = ((score.hit_ratio, whole.hits), (score.byte_hit_ratio, whole.bytes))
            cells = "".join(f"{100 * ours:8.1f} ({100 * true:4.1f})" for ours, true in pairs)
            close = all(abs(ours - true) < 0.05 for ours, true in pairs)
            print(f"  {spec.name:10} × {factor:<5g}{cells}{verdict(close, f'× {factor}')}")


def shapes(pool):
    print(f"\nPhases, loops and scans, with {CAPACITY:,} objects held: hit %")
    print(f"  {'':34}" + "".join(f"{policy:>10}" for policy in ON_SHAPES))
    for name, ratios in zip(SHAPES, pool.map(on_shape, SHAPES), strict=True):
        cells = "".join(f"{ratio:10.1f}" for ratio in ratios.values())
        print(f"  {name:34}{cells}{verdict(ratios['auto'] >= ratios['lru'] - LEARNING, name)}")


def on_shape(name):
    with trace_of(SHAPES[name](np.random.default_rng(1)).tolist()) as trace:
        simulator = Simulator(trace)
        return {policy: hits(simulator, policy) for policy in ON_SHAPES}


def on_real_trace(path, policy, objective, shares):
    with path.open("rb") as file, read_trace(file) as trace:
        simulator, total = Simulator(trace, objective=objective), int(trace.sizes.sum())
        capacities = [int(Fraction(share) * total / 100) for share in shares]
        runs = [simulator.run(parse_policy(policy), capacity) for capacity in capacities]
        return [100 * getattr(ratios, objective) for ratios in runs]


def against_lru(pool, paths, policy, objective, shares):
    """Each trace's ratios, and the least lead over LRU in any one cell, with its place."""
    ours, lru = (
        list(
            pool.map(partial(on_real_trace, policy=each, objective=objective, shares=shares), paths)
        )
        for each in (policy, "lru")
    )
    lead, where = min(
        (ours[row][column] - lru[row][column], f"{name_of(path)} at {share}%")
        for (row, path), (column, share) in product(enumerate(paths), enumerate(shares))
    )
    failed = verdict(policy != "auto" or lead >= -UNDER_LRU, f"{objective} on {where}")
    return ours, f"worst against LRU {lead:+.1f}, {where}{failed}"


def small_traces(pool, arguments, shares):
    paths = sorted(arguments.folder.glob("*.csv.xz"))
    print(f"\nSmall traces: the objective's mean at {', '.join(shares[:4])}%, and that of each of")
    print("  " + ", ".join(map(name_of, paths)))
    for objective, policy in product(arguments.objective or Objective, arguments.policy):
        ratios, worst = against_lru(pool, paths, policy, objective, shares)
        means = [mean(each[:4]) for each in ratios]
        target = TARGETS.get((policy, objective), 0) if shares is ALL_SHARES else 0
        cells = "".join(f"{ratio:6.1f}" for ratio in means)
        passed = verdict(mean(means) >= target, f"{policy} for {objective}")
        print(f"  {objective:6}{policy:10}{mean(means):6.2f}  {cells}  {worst}{passed}")


def large_traces(pool, arguments):
    with (arguments.folder / "large/peers.csv").open() as file:
        peers = defaultdict(lambda: defaultdict(list))
        for row in csv.DictReader(file):
            peers[row["trace"]][row["policy"]].append(100 * float(row["byte_hit_ratio"]))
    for path in sorted(arguments.folder.glob("large/*.csv.xz")):
        best, peer = max((mean(ratios), name) for name, ratios in peers[name_of(path)].items())
        print(f"\n{name_of(path)}: byte hit % at {', '.join(ALL_SHARES)}%, and their mean")
        print(f"  the best peer is {peer}, with {best:.2f}")
        for policy in arguments.policy:
            [ratios], worst = against_lru(pool, [path], policy, Objective.BYTES, ALL_SHARES)
            cells = "".join(f"{ratio:6.1f}" for ratio in ratios)
            passed = verdict(policy != "auto" or mean(ratios) >= best - UNDER_PEER, name_of(path))
            print(f"  {policy:10}{cells}{mean(ratios):8.2f}  {worst}{passed}")


def name_of(path):
    return path.name.removesuffix(".csv.xz")


def main():
    synthetic = {
        "papers": lambda: papers_workloads(pool, arguments.requests),
        "switching": lambda: switching(arguments.plot),
        "shapes": lambda: shapes(pool),
        "estimates": estimates,
    }
    real = {
        "small": lambda: small_traces(pool, arguments, ALL_SHARES),
        "other-sizes": lambda: small_traces(pool, arguments, OTHER_SHARES),
        "large": lambda: large_traces(pool, arguments),
    }
    parser = argparse.ArgumentParser(description=__doc__.partition("\n")[0])
    parser.add_argument("folder", nargs="?", type=Path)
    parser.add_argument("--only", action="append", choices=[*synthetic, *real])
    parser.add_argument("--policy", action="append", help="on the real traces")
    parser.add_argument("--objective", action="append", type=Objective, help="on the small ones")
    parser.add_argument("--requests", type=int, default=2_000_000, help="of the paper's workloads")
    parser.add_argument("--plot", type=Path, help="where to draw the switching trace")
    parser.add_argument("--jobs", type=int, help="processes; by default one for each core")
    arguments = parser.parse_args()
    arguments.policy = arguments.policy or POLICIES
    parts = synthetic | real if arguments.folder else synthetic
    if not parts.keys() >= set(arguments.only or ()):
        parser.error("the real traces need their folder")
    with ProcessPoolExecutor(arguments.jobs) as pool:
        for name in arguments.only or parts:
            parts[name]()
    return f"Short of the target: {', '.join(failures)}" if failures else 0


if __name__ == "__main__":
    sys.exit(main())
