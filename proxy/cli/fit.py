"""`gammaproxy fit`."""

import json
from pathlib import Path

import click

from proxy.cli.trace_input import json_option, load_trace, plot_option, trace_argument, writing


@click.command()
@trace_argument
@json_option
@plot_option("the αᵢ, the popularity and the distances between requests")
def fit(paths: tuple[str, ...], as_json: bool, plot: Path | None) -> None:
    """Fit the request model and the locality exponents to a trace.

    TRACE is as for `simulate`. `generate --from` takes the JSON.
    """
    from proxy.traces.analysis import analyse
    from proxy.traces.reports.tables import fit_summary

    with load_trace(paths) as trace:
        analysis = analyse(trace)
    figures = analysis.as_json()
    click.echo(json.dumps(figures) if as_json else "\n".join(fit_summary(figures)))
    if plot is not None:
        from proxy.traces.reports.plots import plot_fit

        with writing(plot):
            plot_fit(analysis, plot)
