"""A trace whose correlation switches, and the picture of how γ follows it."""

import numpy as np

from proxy.model.generator import generate
from proxy.policies.spec import parse_policy
from proxy.traces.synthetic import build_workload

STRONG = {"beta": 0.3, "history": 2000, "objects": 100_000}
WEAK = {"beta": 0.95}
PHASES = (("strong", STRONG), ("weak", WEAK), ("scan", None), ("weak", WEAK), ("strong", STRONG))
PHASE, SCAN, POINT = 100_000, 20_000, 5000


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


def plot_switching(keys, steps, capacity, path):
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
        policy = parse_policy(f"gamma-lru:{gamma=}:remember=8").build(capacity, random=None)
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
