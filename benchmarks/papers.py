"""The papers' figures beside ours. Fails if one is outside its tolerance.

    python benchmarks/papers.py [--requests N] [FOLDER]

FOLDER holds real traces as NAME.csv.xz, and libCacheSim's results on them in peers.csv. Without it,
only the synthetic parts run.
"""

import argparse
import csv
import sys
from concurrent.futures import ProcessPoolExecutor
from decimal import Decimal
from fractions import Fraction
from pathlib import Path
from statistics import mean

from support.traces import BETAS, SHARES, generated
from support.verdicts import failures, verdict

from proxy.model.request_model import fit_request_model
from proxy.model.sampling import approximate_best_carry, best_carry, error_probability
from proxy.policies.spec import parse_policy
from proxy.traces.reader import read_trace
from proxy.traces.simulator import Simulator

# Psounis et al., Table 4: the tolerance, and the hit ratio for each β.
TABLE_4 = {
    "local-opt": (1.2, (65.34, 47.98, 34.09)),
    "gamma-lru:curve=flat:gamma=0.1": (0.3, (61.77, 44.87, 31.86)),
    "gd-f": (1.2, (61.77, 44.00, 29.05)),
    "lru": (0.3, (59.01, 38.55, 22.20)),
    "lfu": (1.2, (34.00, 32.23, 31.23)),
}
# Psounis and Prabhakar, Tables I and II: N, n, the least π₀, M* and M°.
TABLE_I = """
8 10 0.3643 1 0, 8 20 0.0593 2 1.3, 10 10 0.2450 1 0, 10 20 0.0110 3 2.6, 12 10 0.1378 2 0.5,
12 20 0.0011 4 3.9, 20 5 0.1946 2 0, 20 10 0.0013 5 5.5, 30 4 0.0732 4 2.2, 30 8 2.4454e-6 9 10.3,
40 3 0.0558 5 3.0, 40 6 8.0595e-8 12 13.8, 40 9 4.6629e-15 16 18.7, 50 2 0.1354 4 0,
50 4 1.8678e-6 13 14.3, 50 6 9.5368e-14 18 20.8, 60 2 0.0350 7 4.8, 60 4 8.3933e-11 19 20.9,
70 2 0.0025 11 10.4, 80 2 3.1553e-5 16 16.4
"""
PEERS = {"lru": "LRU", "gdsf": "GDSF", "sieve": "Sieve", "s3-fifo": "S3FIFO"}
SAMPLED = {f"sampled:utility={name}:n=8:m=2": name for name in ("lru", "gd-hyb")}
LINKED = ("gds", "gd-active-1", "gdsf", "gd-active-2")
WINDOWS = (100, 1000, 10_000, 100_000, 1_000_000)
OTHERS = """
gamma-lru:gamma=0.1 gamma-lru:gamma=0.1:curve=paper gamma-lru:gamma=0.1:curve=flat
gd-window sampled:utility=gd-window gd-star
sampled:utility=gd-hyb:draw=even window-lfu lfu gd-f hybrid random local-opt belady
"""


def percentages(simulator, policy, capacity):
    hits, byte_hits, *_ = simulator.run(parse_policy(policy), capacity)
    return 100 * hits, 100 * byte_hits


def on_papers_workload(beta, requests):
    with generated(beta=beta, requests=requests) as trace:
        simulator = Simulator(trace)
        model = fit_request_model(trace.columns["key"].read())
        hits = {policy: percentages(simulator, policy, 1000)[0] for policy in TABLE_4}
    return hits, model


def table_4(pool, requests):
    print(f"Psounis et al., Table 4: hit % over {requests:,} requests, ours (theirs)")
    runs = list(pool.map(on_papers_workload, BETAS, [requests] * len(BETAS)))
    print(f"  {'β':32}" + "".join(f"{beta:>16}" for beta in BETAS))
    for policy, (tolerance, published) in TABLE_4.items():
        pairs = [(hits[policy], theirs) for (hits, _), theirs in zip(runs, published, strict=True)]
        close = all(abs(ours - theirs) <= tolerance for ours, theirs in pairs)
        cells = "".join(f"{ours:8.2f} ({theirs:.2f})" for ours, theirs in pairs)
        print(f"  {policy:32}{cells}{verdict(close, policy)}")
    close = all(
        abs(model.beta - beta) <= 0.01 for (_, model), beta in zip(runs, BETAS, strict=True)
    )
    cells = "".join(f"{model.beta:10.4f} ({model.h:3})" for _, model in runs)
    print(f"  {'fitted back: β (h)':32}{cells}{verdict(close, 'fitted β')}")


def table_i():
    print("\nPsounis and Prabhakar, Tables I and II: ours (theirs)")
    for row in TABLE_I.split(","):
        n, percentile, error, carry, closed_form = row.split()
        n, percentile = int(n), int(percentile)
        ours = error_probability(n, m := best_carry(n, percentile), percentile)
        same = m == int(carry) and Decimal(ours).quantize(Decimal(error)) == Decimal(error)
        # The paper inverts a matrix in double precision, which blurs what lies below 10⁻¹⁴.
        # The tests check ours against the same matrix in exact fractions.
        blurred = not same and abs(ours - float(error)) < 1e-14
        print(
            f"  N {n:2} n {percentile:2}  π₀ {ours:10.5g} ({error:>10})  M* {m:2} ({carry:>2})"
            f"  M° {approximate_best_carry(n, percentile):4.1f} ({closed_form:>4})"
            + ("  differs, by under 1e-14" if blurred else verdict(same, f"N {n}, n {percentile}"))
        )


def windows_levelling_off():
    print("\nKarakostas and Serpanos: hit % by window, on independent Zipf requests")
    policies = [*(f"window-lfu:window={window}" for window in WINDOWS), "window-lfu", "lfu"]
    with generated(beta=1, zipf=1, objects=100_000, requests=1_000_000) as trace:
        for policy in policies:
            print(f"  {policy:28}{percentages(Simulator(trace), policy, 500)[0]:6.2f}")


def on_real_trace(path):
    windows = (f"window-lfu:window={window}" for window in WINDOWS[:-1])
    policies = {*PEERS, *SAMPLED, *SAMPLED.values(), *LINKED, *OTHERS.split(), *windows}
    name = path.name.removesuffix(".csv.xz")
    with path.open("rb") as file, read_trace(file) as trace:
        simulator, total = Simulator(trace), int(trace.sizes.sum())
        results = {
            (policy, name, share): percentages(
                simulator, policy, int(Fraction(share) * total / 100)
            )
            for policy in policies
            for share in SHARES
        }
        return results, [name] * ("referrer" in trace.columns)


def real_traces(pool, folder):
    results, with_referrers = {}, []
    for more, names in pool.map(on_real_trace, sorted(folder.glob("*.csv.xz"))):
        results |= more
        with_referrers += names

    def cells(policy, trace=None):
        return {
            key[1:]: value
            for key, value in results.items()
            if key[0] == policy and trace in (None, key[1])
        }

    def means(values):
        return [mean(column) for column in zip(*values.values(), strict=True)]

    def compare(name, ours, theirs):
        """Prints the means and the mean distances. Returns the largest of each kind."""
        gaps = {
            cell: [abs(a - b) for a, b in zip(ours[cell], theirs[cell], strict=True)]
            for cell in ours
        }
        figures = (*means(ours), *means(theirs), *means(gaps))
        print(
            "  {:34}{:5.1f} {:5.1f}  ({:4.1f} {:4.1f})  {:5.2f} {:5.2f}".format(name, *figures),
            end="",
        )
        return max(means(gaps)), max(map(max, gaps.values()))

    print("\nReal traces: hit % and byte hit %, as means over the traces and four sizes")
    print("Ours (libCacheSim's), and the mean distance between them")
    with (folder / "peers.csv").open() as file:
        rows = list(csv.DictReader(file))
    for policy, peer in PEERS.items():
        theirs = {
            (row["trace"], row["size"][:-1]): (
                100 * float(row["hit_ratio"]),
                100 * float(row["byte_hit_ratio"]),
            )
            for row in rows
            if row["policy"] == peer
        }
        typical, worst = compare(policy, cells(policy), theirs)
        print(verdict(worst <= 0.00501 if policy == "lru" else typical <= 1, policy))
    print("Sampled (exact), and the mean distance between them")
    for sampled, exact in SAMPLED.items():
        print(verdict(compare(sampled, cells(sampled), cells(exact))[0] <= 1, sampled))
    for trace in with_referrers:
        print(f"With the referrers of {trace}")
        for policy in LINKED:
            print("  {:34}{:6.2f} {:6.2f}".format(policy, *means(cells(policy, trace))))
    print("Every policy")
    for policy in sorted({key[0] for key in results}):
        print("  {:34}{:5.1f} {:5.1f}".format(policy, *means(cells(policy))))


def main():
    parser = argparse.ArgumentParser(description=__doc__.partition("\n")[0])
    parser.add_argument("folder", nargs="?", type=Path)
    parser.add_argument("--requests", type=int, default=5_000_000, help="for Table 4")
    arguments = parser.parse_args()
    with ProcessPoolExecutor() as pool:
        table_4(pool, arguments.requests)
        table_i()
        windows_levelling_off()
        if arguments.folder:
            real_traces(pool, arguments.folder)
    return f"Outside the tolerance: {', '.join(failures)}" if failures else 0


if __name__ == "__main__":
    sys.exit(main())
