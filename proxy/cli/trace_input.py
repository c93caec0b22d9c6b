"""What `simulate`, `fit` and `generate` share: reading a trace, progress, and plots."""

import sys
from collections.abc import Callable, Generator, Iterator, Sequence
from contextlib import closing, contextmanager
from importlib.util import find_spec
from pathlib import Path
from typing import TYPE_CHECKING, Any, BinaryIO, cast

import click

from proxy.cli.errors import InputError
from proxy.common.values import printable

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


trace_argument = click.argument("paths", metavar="TRACE...", nargs=-1, required=True)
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


def load_trace(paths: Sequence[str]) -> "Trace":
    """Says on stderr what was read and what was skipped."""
    from proxy.traces.errors import NoRequestsError, TraceError
    from proxy.traces.reader import read_traces
    from proxy.traces.reports.reading import reading_summary, skipped_summary
    from proxy.traces.reports.tunnels import tunnel_advice

    length = sum(map(_length_of, paths))
    with writing("a temporary file (see TMPDIR)"), progress("Reading", length) as advance:
        try:
            with closing(_opened(paths)) as files:
                trace = read_traces(files, advance)
        except NoRequestsError as error:
            lines = skipped_summary(error.skipped, len(paths) > 1)
            lines += tunnel_advice(error.skipped, error.skipped.bytes)
            raise InputError("\n".join([str(error), *lines])) from None
        except TraceError as error:
            raise InputError(str(error)) from None
    click.echo("\n".join(reading_summary(trace)), err=True)
    return trace


def _length_of(path: str) -> int:
    """It also finds a missing file now, and not after the others have been read."""
    with _reading(path):
        return 0 if path == "-" else Path(path).stat().st_size


def _opened(paths: Sequence[str]) -> Generator[tuple[str, BinaryIO]]:
    """One at a time, since a CDN's logs can be more files than a process may have open."""
    for path in paths:
        with _reading(path), click.open_file(path, "rb") as file:
            yield "<stdin>" if path == "-" else path, cast(BinaryIO, file)


@contextmanager
def _reading(path: str) -> Iterator[None]:
    try:
        yield
    except OSError as error:
        hint = "; name the files in it" * isinstance(error, IsADirectoryError)
        raise InputError(f"{printable(path)}: {error.strerror}{hint}") from None
