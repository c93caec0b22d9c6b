"""What tuning gains, in the simulator. Fails if a figure misses its target.

    python benchmarks/tuning.py [--requests N] [--plot FILE] [FOLDER]

FOLDER holds real traces as NAME.csv.xz. Without it, only the synthetic parts run.
"""

import argparse
import io
import sys
from concurrent.futures import ProcessPoolExecutor
from fractions import Fraction
from itertools import product
from pathlib import Path
from statistics import mean

import numpy as np
from support.traces import BETAS, SHARES, generated
from support.verdicts import failures, verdict

from proxy.model.generator import generate
from proxy.policies.spec import parse_policy
from proxy.traces.reader import read_trace
from proxy.traces.simulator import Simulator
from proxy.traces.synthetic import build_workload
from proxy.tuning.rows import COLUMNS
from proxy.tuning.search import GAMMAS, Objective, Search
from proxy.tuning.tuner import Tuner

TARGETS = {"gamma-lru": (62.5, 42.0), "auto": (64.4, 42.6)}
# None of these sizes was in view when the tuner's constants were chosen.
OTHER_SHARES = ("0.1", "1", "2", "40")
RIVALS = ("lru", "gdsf", "sieve", "s3-fifo")
CAPACITY = 1000
STRONG = {"beta": 0.3, "history": 2000, "objects": 100_000}
WEAK = {"beta": 0.95}
PHASES = (("strong", STRONG), ("weak", WEAK), ("scan", None), ("weak", WEAK), ("strong", STRONG))
PHASE, SCAN, POINT = 100_000, 20_000, 5000


def fixed(gamma, remember):
    return f"gamma-lru:gamma={gamma}:remember={remember}"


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


def switching_keys():
    """A kind of phase comes back to the same objects. The scan's are its own."""
    phases = []
    for seed, (name, parameters) in enumerate(PHASES):
        if parameters is None:
            phases.append(2 * 10**6 + np.arange(SCAN))
        else:
            chunks = generate(
                build_workload(parameters, None)[0], PHASE, np.random.default_rng(seed)
            )
            phases.append(np.concatenate([keys for keys, *_ in chunks]) + 10**6 * (name == "weak"))
    return np.concatenate(phases).tolist()


def switching(plot):
    print("\nStrong, weak, a scan, weak and strong correlation: hit %")
    keys, steps = switching_keys(), []
    with read_trace(io.BytesIO("\n".join(["key", *map(str, keys), ""]).encode())) as trace:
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
        plot_switching(keys, steps, plot)


def plot_switching(keys, steps, path):
    from matplotlib.figure import Figure
    from matplotlib.ticker import EngFormatter, PercentFormatter

    figure = Figure(figsize=(9, 5), layout="constrained")
    above, below = figure.subplots(2, sharex=True, height_ratios=(2, 3))
    requests, gammas, misses = np.array(steps).T
    above.step(requests, gammas, where="post")
    above.set(yscale="log", ylabel="γ", yticks=(0.03, 0.1, 0.3, 1), yticklabels=(0.03, 0.1, 0.3, 1))
    edges = np.arange(0, len(keys) + 1, POINT)
    middles = edges[1:] - POINT / 2
    missed = np.diff(np.interp(edges, np.append(0, requests), np.append(0, misses.cumsum())))
    below.plot(middles, 1 - missed / POINT, label="tuned", linewidth=2)
    for gamma in (0.1, 1):
        policy = parse_policy(fixed(gamma, 8)).build(CAPACITY, random=None)
        missed = np.histogram(policy.replay(keys, [1] * len(keys)), edges)[0]
        below.plot(middles, 1 - missed / POINT, "--", label=f"γ = {gamma}", linewidth=1)
    below.set(xlabel="requests", ylabel="hit ratio", xlim=(0, len(keys)))
    below.xaxis.set_major_formatter(EngFormatter(sep=""))
    below.yaxis.set_major_formatter(PercentFormatter(1))
    below.legend(loc="upper center", ncols=3)
    start = 0
    for name, parameters in PHASES:
        length = PHASE if parameters else SCAN
        label = f"{name} correlation" if parameters else name
        above.text(
            start + length / 2, 1.03, label, ha="center", transform=above.get_xaxis_transform()
        )
        start += length
        for axes in (above, below):
            axes.axvline(start, color="grey", linewidth=0.5)
    figure.savefig(path, dpi=100)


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


def on_real_trace(path, policy, objective, shares):
    with path.open("rb") as file, read_trace(file) as trace:
        simulator, total = Simulator(trace, objective=objective), int(trace.sizes.sum())
        capacities = [int(Fraction(share) * total / 100) for share in shares]
        runs = [simulator.run(parse_policy(policy), capacity) for capacity in capacities]
        return 100 * mean(getattr(ratios, objective) for ratios in runs)


def real_traces(pool, folder):
    paths = sorted(folder.glob("*.csv.xz"))
    for shares in (SHARES, OTHER_SHARES):
        print(f"\nReal traces at {', '.join(shares)}%: the objective's mean, and that of each of")
        print("  " + ", ".join(path.name.removesuffix(".csv.xz") for path in paths))
        for (place, objective), policy in product(enumerate(Objective), [*RIVALS, *TARGETS]):
            jobs = [pool.submit(on_real_trace, path, policy, objective, shares) for path in paths]
            ratios = [job.result() for job in jobs]
            target = TARGETS[policy][place] if policy in TARGETS and shares is SHARES else 0
            cells = "".join(f"{ratio:6.1f}" for ratio in ratios)
            passed = verdict(mean(ratios) >= target, f"{policy} for {objective}")
            print(f"  {objective:6}{policy:10}{mean(ratios):6.1f}  {cells}{passed}")


def main():
    parser = argparse.ArgumentParser(description=__doc__.partition("\n")[0])
    parser.add_argument("folder", nargs="?", type=Path)
    parser.add_argument("--requests", type=int, default=2_000_000, help="of the paper's workloads")
    parser.add_argument("--plot", type=Path, help="where to draw the switching trace")
    arguments = parser.parse_args()
    with ProcessPoolExecutor() as pool:
        papers_workloads(pool, arguments.requests)
        switching(arguments.plot)
        estimates()
        if arguments.folder:
            real_traces(pool, arguments.folder)
    return f"Short of the target: {', '.join(failures)}" if failures else 0


if __name__ == "__main__":
    sys.exit(main())
