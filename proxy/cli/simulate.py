"""`gammaproxy simulate`."""

import json
import re
from collections.abc import Callable
from fractions import Fraction
from pathlib import Path
from typing import Any, BinaryIO, NamedTuple

import click

from proxy.cli.errors import InputError
from proxy.cli.trace_input import (
    Parsed,
    json_option,
    load_trace,
    plot_option,
    progress,
    trace_argument,
    writing,
)
from proxy.common.values import parse_size
from proxy.policies.spec import DEFAULT_SEED, PolicySpec, parse_policy
from proxy.tuning.search import Objective

DEFAULT_POLICIES = ("gamma-lru", "auto", "lru", "gdsf", "gd-window", "sieve", "s3-fifo")
DEFAULT_SIZES = ("0.5%", "5%", "10%", "20%", "50%")

_PERCENTAGE = re.compile(r"\s*([0-9]{0,9}\.?[0-9]{1,9})\s*%\s*")


class Amount(NamedTuple):
    typed: str
    value: int | Fraction

    def of(self, whole: int) -> int:
        return int(self.value * whole) if isinstance(self.value, Fraction) else self.value


def _amount(parse: Callable[[str], int], examples: str) -> Parsed:
    def parse_amount(typed: str) -> Amount:
        try:
            match = _PERCENTAGE.fullmatch(typed)
            return Amount(typed, Fraction(match[1]) / 100 if match else parse(typed))
        except ValueError:
            raise ValueError(f"write it like {examples}, not {typed!r}") from None

    return Parsed(parse_amount)


@click.command()
@trace_argument
@click.option(
    "--policy",
    "policies",
    metavar="NAME",
    type=Parsed(lambda typed: (typed, parse_policy(typed))),
    multiple=True,
    default=DEFAULT_POLICIES,
    show_default=True,
    help="A policy as `serve` takes it, or local-opt or belady. Repeatable.",
)
@click.option(
    "--size",
    "sizes",
    metavar="SIZE",
    type=_amount(parse_size, "2GiB, 65536 or 5%"),
    multiple=True,
    default=DEFAULT_SIZES,
    show_default=True,
    help="Bytes, or a percentage of the bytes of all distinct objects. Repeatable.",
)
@click.option(
    "--objective",
    type=click.Choice([each.value for each in Objective], case_sensitive=False),
    default="bytes",
    show_default=True,
    help="What tuning and the recommendation maximise.",
)
@click.option(
    "--warm-up",
    metavar="N",
    type=_amount(lambda typed: int(typed.replace("-", "?")), "10000 or 10%"),
    default="0",
    help="Requests, or a percentage of them, to replay before counting.",
)
@click.option(
    "--overhead",
    metavar="SIZE",
    type=Parsed(parse_size),
    default="0",
    help="Bytes that each object takes besides its own, as metadata does in the proxy.",
)
@click.option("--seed", type=int, default=DEFAULT_SEED, help="For the policies that sample.")
@json_option
@plot_option("the miss-ratio curves")
def simulate(
    file: BinaryIO,
    policies: tuple[tuple[str, PolicySpec], ...],
    sizes: tuple[Amount, ...],
    objective: str,
    warm_up: Amount,
    overhead: int,
    seed: int,
    as_json: bool,
    plot: Path | None,
) -> None:
    """Replay a trace or access log, to choose a policy and a size.

    TRACE is a Squid log, a common or combined log, or CSV with a `key` column. It may be
    compressed with gzip, bzip2 or xz. - is standard input.
    """
    from proxy.traces.report import Result, recommendation, simulation_table
    from proxy.traces.simulator import Simulator

    with load_trace(file) as trace:
        if (uncounted := warm_up.of(trace.requests)) >= trace.requests:
            raise InputError(f"--warm-up {warm_up.typed} leaves none of {trace.requests} requests")
        simulator = Simulator(trace, uncounted, overhead, seed, Objective(objective))
        infinite = simulator.infinite()
        distinct_bytes = sum(trace.sizes.tolist())
        capacities = [(size.typed, size.of(distinct_bytes)) for size in sizes]
        with progress("Replaying", trace.requests * len(policies) * len(sizes)) as advance:
            simulator.on_progress = advance
            results = [
                Result(
                    name,
                    size,
                    capacity,
                    simulator.run(spec, capacity),
                    not spec.needs_foresight,
                    simulator.tuned_to,
                )
                for name, spec in policies
                for size, capacity in capacities
            ]
    if as_json:
        rows = [
            {"policy": result.policy, "size": result.size, "capacity": result.capacity}
            | {"requests": simulator.requests}
            | _named("", result.ratios)
            | _named("infinite_", infinite)
            | {"tuned_to": result.tuned_to and str(result.tuned_to)}
            for result in results
        ]
        click.echo(json.dumps(rows, indent=2))
    else:
        table = simulation_table(results, infinite, objective)
        click.echo("\n".join([*table, "", *recommendation(results, infinite, objective)]))
    if plot is not None:
        from proxy.traces.plots import plot_miss_ratios

        with writing(plot):
            plot_miss_ratios(results, infinite, plot)


def _named(prefix: str, ratios: tuple[Any, ...]) -> dict[str, Any]:
    names = ("hit_ratio", "byte_hit_ratio", "latency_reduction")
    return {prefix + name: ratio for name, ratio in zip(names, ratios, strict=True)}
