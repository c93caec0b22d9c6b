"""What was read, and what was skipped."""

from collections import defaultdict

from proxy.common.values import approximate_size, printable
from proxy.traces.reports.words import counted, period_text
from proxy.traces.skipped import Skipped
from proxy.traces.trace import Source, Trace

_MAX_FILES_SHOWN = 20


def reading_summary(trace: Trace) -> list[str]:
    sources = trace.sources
    several = len(sources) > 1
    content = f"{counted(trace.requests, 'request')} for {counted(trace.distinct, 'object')}"
    if trace.has_sizes:
        content += f", {approximate_size(trace.distinct_bytes)} in all"
    if several:
        lines = [f"{len(sources):,} files, oldest first, with {content}"]
        lines += _at_most([f"  {source.name}: {_content_of(source)}" for source in sources])
    else:
        lines = [f"{sources[0].name}: {sources[0].format_name} with {content}"]
    used = dict.fromkeys(source.columns for source in sources if source.columns)
    lines += _at_most([f"Columns used: {printable(columns)}" for columns in used])
    if trace.period:
        lines.append(f"Period: {period_text(trace.period)}")
    lines += [*skipped_summary(trace.skipped, several), *_warnings(sources)]
    if not trace.has_sizes:
        lacking = next((each.name for each in sources if several and not each.has_sizes), "it")
        lines.append(
            f"Warning: {lacking} has no sizes, so each object counts as 1 byte. Give it a field "
            "such as `size`, `bytes` or `sc-bytes`."
        )
    return lines


def skipped_summary(skipped: Skipped, several_files: bool) -> list[str]:
    lines = [f"Lines skipped: {skipped.lines:,}"] if skipped.lines else []
    for reason, tally in sorted(skipped.reasons.items(), key=lambda item: -item[1].lines):
        details = [approximate_size(tally.bytes)] if tally.bytes else []
        if tally.first_line is not None:
            where = f"{'line' if tally.lines == 1 else 'first on line'} {tally.first_line}"
            details.append(where + f" of {tally.first_file}" * several_files)
        lines.append(f"{tally.lines:>11,} {reason} ({', '.join(details)})")
    return lines


def _content_of(source: Source) -> str:
    if not source.format_name:
        return "empty"
    return f"{source.format_name} with {counted(source.requests, 'request')}"


def _warnings(sources: list[Source]) -> list[str]:
    names = defaultdict(list)
    for source in sources:
        for warning in source.warnings:
            names[warning].append(source.name)
    lines = []
    for warning, (first, *others) in names.items():
        which = first + f" and {counted(len(others), 'other')}" * bool(others) + ": "
        lines.append(f"Warning: {which * (len(sources) > 1)}{warning}.")
    return _at_most(lines)


def _at_most(lines: list[str]) -> list[str]:
    more = len(lines) - _MAX_FILES_SHOWN
    return lines[:_MAX_FILES_SHOWN] + [f"  and {more:,} more"] * (more > 0)
