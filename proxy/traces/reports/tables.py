"""The results of `simulate` and `fit`, as tables."""

from collections.abc import Sequence
from typing import Any

from proxy.common.values import approximate_size
from proxy.traces.reports.coverage import saving
from proxy.traces.reports.words import shortened
from proxy.traces.simulator import Ratios
from proxy.traces.sweep import Result
from proxy.traces.trace import Trace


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


def json_rows(
    trace: Trace, requests: int, results: Sequence[Result], infinite: Ratios
) -> list[dict[str, Any]]:
    def named(prefix: str, ratios: Ratios) -> dict[str, Any]:
        return {
            f"{prefix}hit_ratio": ratios.hits,
            f"{prefix}byte_hit_ratio": ratios.bytes,
            f"{prefix}latency_reduction": ratios.latency,
            f"{prefix}log_byte_saving": saving(trace, ratios) if has_sizes else None,
        }

    has_sizes = trace.has_sizes
    return [
        {"policy": result.policy, "size": result.size, "capacity": result.capacity}
        | {"requests": requests}
        | named("", result.ratios)
        | named("infinite_", infinite)
        | {"tuned_to": result.tuned_to and str(result.tuned_to)}
        | {"log_bytes": trace.log_bytes if has_sizes else None}
        | {"period": trace.period and trace.period[1] - trace.period[0]}
        for result in results
    ]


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
        names = f"{shortened(link['referrer'])} -> {shortened(link['key'])}"
        lines.append(f"{link['requests']:>8,}  {active:>11}  {names}")
    return lines


def _percentages(ratios: Ratios) -> list[str]:
    return [
        f"{ratio:.1%}" for ratio in (ratios.hits, ratios.bytes, ratios.latency) if ratio is not None
    ]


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
