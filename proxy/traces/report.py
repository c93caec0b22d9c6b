"""The results of `simulate` and `fit`, as text."""

import shlex
from collections.abc import Sequence
from typing import Any, NamedTuple

from proxy.common.values import approximate_size, format_size, printable
from proxy.policies.spec import PolicySpec
from proxy.traces.simulator import Ratios

# The size to recommend is the smallest with this share of the best result.
GOOD_ENOUGH = 0.95
_MIB = 1024 * 1024
_MAX_NAME = 100


class Result(NamedTuple):
    policy: str
    size: str
    capacity: int
    ratios: Ratios
    runs_live: bool
    tuned_to: PolicySpec | None

    def score(self, objective: str) -> float:
        return self.ratios.hits if objective == "hits" else self.ratios.bytes


def simulation_table(results: Sequence[Result], infinite: Ratios, objective: str) -> list[str]:
    header = ["size", "bytes", "policy", "hits", "byte hits", "latency saved"]
    rows = [header[: 5 + (infinite.latency is not None)]]
    for size in dict.fromkeys(result.size for result in sorted(results, key=lambda r: r.capacity)):
        ranked = sorted((r for r in results if r.size == size), key=lambda r: -r.score(objective))
        for index, result in enumerate(ranked):
            label = [size, approximate_size(result.capacity)] if index == 0 else ["", ""]
            rows.append([*label, result.policy, *_percentages(result.ratios)])
    rows.append(["infinite", "", "", *_percentages(infinite)])
    return _aligned(rows, left=3)


def recommendation(results: Sequence[Result], infinite: Ratios, objective: str) -> list[str]:
    live = [result for result in results if result.runs_live]
    best = max((result.score(objective) for result in live), default=0.0)
    if not live:
        return ["No recommendation: the proxy can run none of these policies."]
    if not best:
        cause = "try a larger --size" if infinite.hits else "no object is requested twice"
        return [f"No recommendation: nothing was a hit; {cause}."]
    good = [result for result in live if result.score(objective) >= GOOD_ENOUGH * best]
    chosen = min(good, key=lambda result: (result.capacity, -result.score(objective)))
    what, limit = ("requests", infinite.hits) if objective == "hits" else ("bytes", infinite.bytes)
    score = chosen.score(objective)
    lines = [
        f"Recommendation: {chosen.policy} at {approximate_size(chosen.capacity)}. It serves "
        f"{score:.1%} of the {what}, where an infinite cache serves {limit:.1%}."
    ]
    if chosen.capacity < max(result.capacity for result in live):
        lines.append(f"No larger size tried serves more than {best:.1%}.")
    elif score < GOOD_ENOUGH * limit:
        lines.append("A larger --size than those tried would serve more.")
    disk = format_size(-(-chosen.capacity // _MIB) * _MIB)
    command = f"  gammaproxy serve --policy {shlex.quote(chosen.policy)} --disk {disk}"
    if chosen.tuned_to is not None:
        lines.append(f"It tunes itself, and ended as {chosen.tuned_to}.")
        command += f" --objective {objective}"
    return [*lines, command]


def fit_summary(fit: dict[str, Any]) -> list[str]:
    def exponent(name: str) -> str:
        return "too little data" if fit[name] is None else f"{fit[name]:.2f}"

    first_alphas = ", ".join(f"{alpha:.3g}" for alpha in fit["alpha"][:5])
    lines = _aligned(
        [
            ["requests", f"{fit['requests']:,}"],
            ["objects", f"{fit['distinct']:,}, of which {fit['one_timers']:,} were requested once"],
            ["history h", f"{fit['h']:,}"],
            ["β", f"{fit['beta']:.3f}, so {1 - fit['beta']:.1%} of requests repeat a recent one"],
            ["α₁, α₂, ...", first_alphas + (", ..." if fit["h"] > 5 else "")],
            ["Zipf exponent", exponent("zipf_exponent")],
            ["correlation exponent", exponent("correlation_exponent")],
            ["  when scrambled", exponent("scrambled_correlation_exponent")],
        ],
        left=2,
    )
    if fit["links"]:
        lines += ["", "requests  active time  link"]
    for link in fit["links"]:
        active = "-" if link["active_time"] is None else f"{link['active_time']:.1f} s"
        names = f"{_printable(link['referrer'])} -> {_printable(link['key'])}"
        lines.append(f"{link['requests']:>8,}  {active:>11}  {names}")
    return lines


def _printable(name: str) -> str:
    return printable(name[:_MAX_NAME]) + "..." * (len(name) > _MAX_NAME)


def _percentages(ratios: Ratios) -> list[str]:
    return [f"{ratio:.1%}" for ratio in ratios if ratio is not None]


def _aligned(rows: Sequence[Sequence[str]], left: int) -> list[str]:
    """The first `left` columns are set to the left, and the others to the right."""
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    return [
        "  ".join(
            cell.ljust(width) if place < left else cell.rjust(width)
            for place, (cell, width) in enumerate(zip(row, widths, strict=True))
        ).rstrip()
        for row in rows
    ]
