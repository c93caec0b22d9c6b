"""What `simulate`, `fit` and `generate` share: reading a trace, progress, and plots."""

import os
import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from importlib.util import find_spec
from pathlib import Path
from typing import TYPE_CHECKING, Any, BinaryIO

import click

from proxy.cli.errors import InputError
from proxy.common.values import approximate_size

if TYPE_CHECKING:
    from proxy.traces.trace import Trace

_PLOT_TYPES = (".png", ".svg", ".pdf")


class Parsed(click.ParamType[Any]):
    """A flag's value, by a function that raises ValueError with a message for the user."""

    name = "value"

    def __init__(self, parse: Callable[[str], object]) -> None:
        self._parse = parse

    def convert(self, value: Any, param: click.Parameter | None, ctx: click.Context | None) -> Any:
        try:
            return self._parse(value) if isinstance(value, str) else value
        except ValueError as error:
            self.fail(str(error), param, ctx)


trace_argument = click.argument("file", metavar="TRACE", type=click.File("rb"))
json_option = click.option("--json", "as_json", is_flag=True, help="Print JSON only.")


def plot_option(description: str) -> Callable[[Callable[..., None]], Callable[..., None]]:
    return click.option(
        "--plot",
        type=click.Path(dir_okay=False, writable=True, path_type=Path),
        callback=_check_plot,
        help=f"Draw {description} in this PNG, SVG or PDF file.",
    )


def _check_plot(context: click.Context, option: click.Parameter, path: Path | None) -> Path | None:
    """Now, and not after a long replay."""
    if path is not None:
        if path.suffix.lower() not in _PLOT_TYPES:
            raise click.BadParameter(f"{path} must end in {', '.join(_PLOT_TYPES)}")
        if not path.parent.is_dir():
            raise click.BadParameter(f"the folder {path.parent} does not exist")
        if find_spec("matplotlib") is None:
            raise InputError("--plot needs matplotlib: pip install matplotlib")
    return path


@contextmanager
def writing(name: object) -> Iterator[None]:
    try:
        yield
    except BrokenPipeError:
        raise
    except OSError as error:
        raise click.ClickException(f"cannot write {name}: {error.strerror}") from None


@contextmanager
def progress(label: str, length: int) -> Iterator[Callable[[int], None]]:
    hidden = not (length and sys.stderr.isatty())
    with click.progressbar(length=length, label=label, file=sys.stderr, hidden=hidden) as bar:
        yield bar.update


def load_trace(file: BinaryIO) -> "Trace":
    """Says on stderr what was read and what was skipped."""
    from proxy.traces.reader import read_trace
    from proxy.traces.text import TraceError

    name = getattr(file, "name", "<stdin>")
    length = os.path.getsize(name) if os.path.isfile(name) else 0  # noqa: PTH113, PTH202
    with writing("a temporary file (see TMPDIR)"), progress("Reading", length) as advance:
        done = 0

        def on_progress() -> None:
            nonlocal done
            if length:
                advance(file.tell() - done)
                done = file.tell()

        try:
            trace = read_trace(file, on_progress)
        except TraceError as error:
            raise InputError(f"{name}: {error}") from None
    lines = [
        f"{name}: {trace.format_name} with {trace.requests:,} requests for "
        f"{trace.distinct:,} objects, {approximate_size(int(trace.sizes.sum()))} in all"
    ]
    if trace.skipped.total:
        lines += [f"Lines skipped: {trace.skipped.total:,}", *trace.skipped.describe()]
    if trace.ends_early:
        lines.append("Warning: its compressed data ends early; all before that was read.")
    click.echo("\n".join(lines), err=True)
    return trace
