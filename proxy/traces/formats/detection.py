"""The list of formats, and which of them a file is in."""

from collections.abc import Iterator, Sequence
from itertools import chain
from textwrap import fill

from proxy.traces.compression import Blocks
from proxy.traces.errors import TraceError, shown
from proxy.traces.formats.batch import Batch, Format
from proxy.traces.formats.common import CommonLog, LancacheLog
from proxy.traces.formats.envoy import EnvoyLog
from proxy.traces.formats.haproxy import HaproxyLog
from proxy.traces.formats.json_lines import JsonLog
from proxy.traces.formats.research import (
    ORACLE_GENERAL,
    Triples,
    is_oracle_general,
    oracle_general_batches,
)
from proxy.traces.formats.squid import SquidLog
from proxy.traces.formats.table import Table
from proxy.traces.formats.table_log import TableLog
from proxy.traces.formats.w3c import W3cLog
from proxy.traces.formats.wrappers import parse_wrapped, unwrap
from proxy.traces.skipped import Skipped
from proxy.traces.text import Lines, lines_of

# Where two would take a line, the stricter comes first.
_WRAPPABLE: tuple[type[Format], ...] = (
    JsonLog,
    SquidLog,
    LancacheLog,
    CommonLog,
    HaproxyLog,
    EnvoyLog,
)
FORMATS: tuple[type[Format], ...] = (*_WRAPPABLE, W3cLog, Triples, TableLog, Table)

_SAMPLE_LINES = 5000
_SAMPLE_CHARACTERS = 2 * 1024 * 1024


class Reading:
    """The batches of one file. All of it may raise TraceError."""

    def __init__(self, blocks: Blocks, skipped: Skipped) -> None:
        self.format_name = ""
        """Empty for a file that is."""
        self.columns = ""
        self.warnings: list[str] = []
        self._blocks, self._skipped = blocks, skipped

    def __iter__(self) -> Iterator[Batch]:
        if is_oracle_general(self._blocks.first):
            self.format_name = ORACLE_GENERAL
            yield from oracle_general_batches(self._blocks, self._skipped)
            return
        stream = lines_of(self._blocks)
        start = _start_of(stream)
        sample = [text for lines in start for text in lines.texts][:_SAMPLE_LINES]
        if not any(map(str.strip, sample)):
            stream = (lines for lines in chain(start, stream) if any(map(str.strip, lines.texts)))
            if (more := next(stream, None)) is not None:
                raise TraceError(_unknown(more))
            return
        reader, is_wrapped = _detect(sample)
        self.format_name = reader.name + " behind a prefix" * is_wrapped
        for lines in chain(start, stream):
            if is_wrapped:
                yield parse_wrapped(reader, lines, self._skipped)
            else:
                yield reader.parse(lines, self._skipped)
        self.columns, self.warnings = reader.columns(), reader.warnings()


def _start_of(stream: Iterator[Lines]) -> list[Lines]:
    start, characters = [], 0
    for lines in stream:
        start.append(lines)
        characters += sum(map(len, lines.texts))
        if lines.first_number + len(lines.texts) > _SAMPLE_LINES or characters > _SAMPLE_CHARACTERS:
            break
    return start


def _detect(sample: Sequence[str]) -> tuple[Format, bool]:
    """Also whether its lines are wrapped."""
    unwrapped = list(map(unwrap, sample))
    for place, text in enumerate(sample):
        # Without its prefix first, which could pass for the first fields of a common log.
        for kind in _WRAPPABLE if unwrapped[place] != text else ():
            if reader := kind.detect(unwrapped, place):
                return reader, True
        for kind in FORMATS:
            if reader := kind.detect(sample, place):
                return reader, False
    raise TraceError(_unknown(Lines(1, list(sample))))


def _unknown(lines: Lines) -> str:
    filled = [pair for pair in enumerate(lines.texts, lines.first_number) if pair[1].strip()]
    number, text = next((pair for pair in filled if pair[1][0] != "#"), filled[0])
    names = ", ".join([*(kind.name for kind in FORMATS), ORACLE_GENERAL])
    known = fill(
        f"The formats are: {names}. CSV needs a header that names a column like `key` or `url`, "
        "and JSON a field like `url` or `request` with a status or a size. A date must have its "
        "year first or name its month.",
        width=100,
    )
    return f"its format is not known. Line {number} is {shown(text)}\n{known}"
