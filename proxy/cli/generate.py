"""`gammaproxy generate`."""

from collections.abc import Callable
from math import isnan
from pathlib import Path
from typing import Any, BinaryIO

import click

from proxy.cli.errors import InputError
from proxy.cli.trace_input import Parsed, progress, writing
from proxy.common.values import parse_size
from proxy.policies.spec import DEFAULT_SEED


def _number(
    flag: str, kind: click.ParamType[Any], description: str, default: float | None = None
) -> Callable[[Callable[..., None]], Callable[..., None]]:
    def reject_nan(context: click.Context, option: click.Parameter, value: float | None) -> Any:
        if value is not None and isnan(value):
            raise click.BadParameter("it must be a number")
        return value

    return click.option(
        flag,
        type=kind,
        metavar="N",
        default=default,
        show_default=True,
        callback=reject_nan,
        help=description,
    )


_SHARE = click.FloatRange(0, 1)


@click.command()
@click.option(
    "--from",
    "fitted",
    type=click.File("rb"),
    metavar="FILE",
    help="The output of `fit --json`, in place of the defaults below. - is standard input.",
)
@_number("--requests", click.IntRange(1), "How many.  [default: 100000]")
@_number("--objects", click.IntRange(1, 10**8), "Those that may recur.  [default: 10000]")
@_number("--zipf", click.FloatRange(0, 10), "The exponent of their popularity.  [default: 0.5]")
@_number("--history", click.IntRange(1, 10**5), "h: how far back repeats reach.  [default: 100]")
@_number("--alpha-exponent", click.FloatRange(0, 10), "αᵢ falls as i to this.  [default: 0.5]")
@_number(
    "--beta",
    click.FloatRange(0, 1, min_open=True),
    "The share of requests that are not repeats.  [default: 0.75]",
)
@_number("--one-timers", _SHARE, "The share of requests for objects that never recur.")
@_number("--links", _SHARE, "The share of requests that follow a link from the one before.")
@_number("--drift", click.FloatRange(0, 100), "How often each object trades its popularity.")
@click.option(
    "--median-size", type=Parsed(parse_size), metavar="SIZE", help="Without it, all are 1."
)
@_number("--size-sigma", click.FloatRange(0, 10), "The spread of log sizes.  [default: 1.5]")
@_number("--rate", click.FloatRange(1e-6, 1e9), "Requests a second.", default=100)
@_number("--seed", click.IntRange(0), "The same seed gives the same trace.", default=DEFAULT_SEED)
@click.option(
    "--output",
    "-o",
    type=click.Path(dir_okay=False, allow_dash=True, path_type=Path),
    default="-",
    help="In place of standard output. .gz, .bz2, .xz or .zst compresses it.",
)
def generate(fitted: BinaryIO | None, rate: float, seed: int, output: Path, **flags: Any) -> None:
    """Write a synthetic trace as CSV, from given or fitted parameters."""
    from proxy.traces.synthetic import build_workload, open_output, read_fit, write_trace

    given = {name: value for name, value in flags.items() if value is not None}
    try:
        workload, length = build_workload(given, None if fitted is None else read_fit(fitted))
    except ValueError as error:
        raise InputError(str(error)) from None
    with writing(output), open_output(output) as file, progress("Writing", length) as advance:
        write_trace(workload, length, rate, seed, file, advance)
