"""The pictures of `simulate` and `fit`. Importing this needs matplotlib."""

from collections import Counter
from collections.abc import Sequence
from pathlib import Path

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import NullFormatter, PercentFormatter

from proxy.common.values import approximate_size
from proxy.model.correlation import (
    CLASSES_IN_THE_FIT,
    MIN_SAMPLES_IN_A_BIN,
    DistanceHistograms,
    middle_of,
)
from proxy.traces.analysis import Analysis
from proxy.traces.simulator import Ratios
from proxy.traces.sweep import Result

_MARKERS = "os^vDPX*"
_MAX_TICKS = 6


def plot_miss_ratios(results: Sequence[Result], infinite: Ratios, path: Path) -> None:
    titles = ("Requests missed", "Bytes missed", "Latency left")[
        : 2 + (infinite.latency is not None)
    ]
    figure, all_axes = _figure(len(titles))
    capacities = sorted({result.capacity for result in results})
    ticks = capacities[:: -(-len(capacities) // _MAX_TICKS)]
    for index, (axes, title) in enumerate(zip(all_axes, titles, strict=True)):
        for number, policy in enumerate(dict.fromkeys(result.policy for result in results)):
            points = sorted(
                (r.capacity, 1 - (r.ratios[index] or 0)) for r in results if r.policy == policy
            )
            axes.plot(
                *zip(*points, strict=True), marker=_MARKERS[number % len(_MARKERS)], label=policy
            )
        axes.axhline(1 - (infinite[index] or 0), color="grey", linestyle="--", label="infinite")
        axes.set(title=title, xlabel="cache size", xscale="log" if capacities[0] else "symlog")
        axes.set_xticks(ticks, map(approximate_size, ticks), rotation=30, ha="right")
        axes.xaxis.set_minor_formatter(NullFormatter())
        axes.yaxis.set_major_formatter(PercentFormatter(1))
    figure.legend(*all_axes[0].get_legend_handles_labels(), loc="outside lower center", ncols=4)
    figure.savefig(path)


def plot_fit(analysis: Analysis, path: Path) -> None:
    figure, (alphas, popularity, distances) = _figure(3)
    model, counts = analysis.model, analysis.trace.counts
    alphas.plot(np.arange(1, model.h + 1), model.alpha, ".", markersize=3)
    alphas.set(title=f"αᵢ (h = {model.h}, β = {model.beta:.3f})", xlabel="requests back, i")
    if model.alpha.any():
        alphas.set_yscale("log", nonpositive="mask")
    alphas.set_xscale("log")
    ranked = np.sort(counts[counts > 0])[::-1]
    popularity.loglog(np.arange(1, len(ranked) + 1), ranked)
    popularity.set(title="Popularity", xlabel="rank", ylabel="requests")
    for histograms, label in (
        (analysis.distances, "trace"),
        (analysis.scrambled_distances, "scrambled"),
    ):
        _plot_distances(distances, histograms, label)
    distances.set(
        title="Distance to the next request", xlabel="requests between", ylabel="probability"
    )
    distances.legend(fontsize="small")
    figure.savefig(path)


def _plot_distances(axes: Axes, histograms: DistanceHistograms, label: str) -> None:
    """For all objects, and for the least popular classes alone."""
    least = min((popularity for popularity, _ in histograms.samples), default=0)
    color = "C0" if label == "trace" else "C1"
    for suffix, style, highest in (
        ("all objects", ":", 64),
        ("least popular", "o-", least + CLASSES_IN_THE_FIT - 1),
    ):
        bins: Counter[int] = Counter()
        for (popularity, octave), count in histograms.samples.items():
            bins[octave] += count * (popularity <= highest)
        octaves = sorted(octave for octave in bins if bins[octave] >= MIN_SAMPLES_IN_A_BIN)
        densities = [bins[octave] / 2 ** (octave - 1) / bins.total() for octave in octaves]
        draw = axes.loglog if octaves else axes.plot
        draw(
            list(map(middle_of, octaves)), densities, style, color=color, label=f"{label}, {suffix}"
        )


def _figure(panels: int) -> tuple[Figure, list[Axes]]:
    figure = Figure(figsize=(4.5 * panels, 4.5), layout="constrained")
    all_axes = [figure.add_subplot(1, panels, number + 1) for number in range(panels)]
    for axes in all_axes:
        axes.grid(alpha=0.3)
    return figure, all_axes
