"""`gammaproxy simulate`."""

import json
import re
from collections.abc import Callable, Sequence
from fractions import Fraction
from pathlib import Path
from typing import NamedTuple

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

_PERCENTAGE = re.compile(r"\s*[0-9]{0,9}\.?[0-9]{1,9}\s*%\s*")


class Amount(NamedTuple):
    typed: str
    value: int | Fraction

    def of(self, whole: int) -> int:
        return int(self.value * whole) if isinstance(self.value, Fraction) else self.value


def _percentage(typed: str) -> Amount:
    return Amount(typed, Fraction(typed.strip().rstrip("%")) / 100)


def _amount(parse: Callable[[str], int], examples: str) -> Parsed:
    def parse_amount(typed: str) -> Amount:
        try:
            is_percentage = _PERCENTAGE.fullmatch(typed)
            return _percentage(typed) if is_percentage else Amount(typed, parse(typed))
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
    help="Bytes, or a percentage of the bytes of all distinct objects. Repeatable.  [default: "
    f"{', '.join(DEFAULT_SIZES)}, and on until the curve flattens]",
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
    paths: tuple[str, ...],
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

    TRACE is a log of Squid, Apache, nginx, Caddy, Traefik, HAProxy, Envoy, IIS, CloudFront or
    lancache, CSV with a header, `time id size`, or oracleGeneral. It may be compressed with gzip,
    bzip2, xz or zstd. Several files are one trace, oldest first. - is standard input.
    """
    from proxy.traces.reports.advice import Advice
    from proxy.traces.reports.tables import json_rows, simulation_table
    from proxy.traces.simulator import Simulator
    from proxy.traces.sweep import Sweep

    with load_trace(paths) as trace:
        if (uncounted := warm_up.of(trace.requests)) >= trace.requests:
            raise InputError(f"--warm-up {warm_up.typed} leaves none of {trace.requests} requests")
        simulator = Simulator(trace, uncounted, overhead, seed, Objective(objective))
        sweep, distinct_bytes = Sweep(simulator, policies, objective), trace.distinct_bytes

        def replay(label: str, amounts: Sequence[Amount]) -> None:
            with progress(label, trace.requests * len(policies) * len(amounts)) as advance:
                simulator.on_progress = advance
                for amount in amounts:
                    sweep.add(amount.typed, amount.of(distinct_bytes))

        replay("Replaying", sizes or [_percentage(typed) for typed in DEFAULT_SIZES])
        if not sizes:
            for typed in sweep.further_sizes(1 + overhead * trace.distinct / distinct_bytes):
                replay(f"Replaying at {typed}", [_percentage(typed)])
    results, infinite = sweep.results, sweep.infinite
    if as_json:
        click.echo(json.dumps(json_rows(trace, simulator.requests, results, infinite), indent=2))
    else:
        advice = Advice(trace, simulator.requests, results, infinite, objective)
        table = simulation_table(results, infinite, objective)
        click.echo("\n".join([*table, "", *advice.lines()]))
    if plot is not None:
        from proxy.traces.reports.plots import plot_miss_ratios

        with writing(plot):
            plot_miss_ratios(results, infinite, plot)
