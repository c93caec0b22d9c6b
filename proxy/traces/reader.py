"""Reads files into one trace, each in one pass."""

from collections.abc import Callable, Iterable
from typing import BinaryIO

from proxy.common.values import printable
from proxy.traces.assembly.builder import Builder
from proxy.traces.compression import Blocks
from proxy.traces.errors import NoRequestsError, TraceError, shown
from proxy.traces.formats.detection import Reading
from proxy.traces.skipped import MALFORMED, Skipped
from proxy.traces.trace import Source, Trace


def read_trace(file: BinaryIO) -> Trace:
    return read_traces([("the trace", file)])


def read_traces(
    files: Iterable[tuple[str, BinaryIO]], on_progress: Callable[[int], None] = lambda size: None
) -> Trace:
    """Takes files with their names. Raises TraceError, or OSError for the temporary files."""
    builder, all_skipped = Builder(), Skipped()
    sources: list[Source] = []
    originals: dict[bytes, str] = {}
    try:
        for name, file in files:
            source, skipped = Source(printable(name), builder.requests), Skipped()
            sources.append(source)
            try:
                digest = _read(file, source, builder, skipped, on_progress)
            except TraceError as error:
                raise TraceError(f"{source.name}: {error}") from None
            # A pattern can catch a log and its compressed copy, whose every request would hit.
            if source.format_name and digest in originals:
                builder.truncate(source.start)
                source.requests = 0
                source.warnings = [f"it is a copy of {originals[digest]}, and was left out"]
            else:
                originals[digest] = source.name
                all_skipped.add(skipped, source.name)
        if not builder.requests:
            raise NoRequestsError(_why_nothing(sources), all_skipped)
        return builder.finish(sources, all_skipped)
    except BaseException:
        builder.close()
        raise


def _read(
    file: BinaryIO,
    source: Source,
    builder: Builder,
    skipped: Skipped,
    on_progress: Callable[[int], None],
) -> bytes:
    """Gives a digest of its content."""
    blocks = Blocks(file, on_progress)
    reading = Reading(blocks, skipped)
    for batch in reading:
        builder.add(batch)
        source.requests += len(batch.keys)
        if batch.keys and batch.sizes is None:
            source.has_sizes = False
    source.format_name, source.columns = reading.format_name, reading.columns
    source.warnings += reading.warnings
    malformed = skipped.of(MALFORMED)
    if malformed.lines > source.requests + skipped.lines - malformed.lines:
        raise TraceError(
            f"it begins as a {source.format_name}, but most lines are not in that format, "
            f"from line {malformed.first_line} on: {shown(skipped.first_unreadable)}"
        )
    if blocks.ends_early:
        source.warnings.append("its compressed data ends early; all before that was read")
    return blocks.digest.digest()


def _why_nothing(sources: list[Source]) -> str:
    if len(sources) != 1:
        return f"none of the {len(sources):,} files holds a request"
    return f"{sources[0].name}: it {'holds no request' if sources[0].format_name else 'is empty'}"
