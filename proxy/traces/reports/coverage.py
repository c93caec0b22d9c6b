"""How much of a log a simulation speaks for."""

from proxy.common.values import approximate_size
from proxy.traces.reports.words import paragraph, period_text
from proxy.traces.simulator import Ratios
from proxy.traces.skipped import CUT_URL, MALFORMED, NO_RANGE, TUNNELS
from proxy.traces.trace import EARLIEST_DATE, Trace

# A log that is rotated daily falls a little short of a day.
_NEARLY_A_DAY = 23 * 3600
_WORTH_NAMING = 0.001
_WORTH_A_HINT = 0.05
_HINTS = {
    CUT_URL: "To replay those URLs, log with --log-query, or Squid's `strip_query_terms off`.",
    NO_RANGE: "To replay the 206s, add the Range header to the log's format.",
}


def saving(trace: Trace, ratios: Ratios) -> float:
    """As a share of all the log's bytes."""
    return ratios.sent * trace.sent_bytes / max(trace.log_bytes, 1)


def is_mostly_unseen(trace: Trace) -> bool:
    """Whether more of what a cache might hold was left out than was replayed."""
    unseen = sum(trace.skipped.of(reason).bytes for reason in (TUNNELS, CUT_URL, NO_RANGE))
    return unseen > trace.sent_bytes


def is_brief(trace: Trace) -> bool:
    """Only dates can show that; other times may be in any unit."""
    earliest, latest = trace.period or (0, 0)
    return earliest >= EARLIEST_DATE and latest - earliest < _NEARLY_A_DAY


def coverage(trace: Trace, infinite: Ratios) -> list[str]:
    if not trace.has_sizes:
        return paragraph(_period(trace), "Without sizes, it cannot show the bytes to be saved.")
    total, skipped = trace.log_bytes, trace.skipped
    replayed = f"{trace.sent_bytes / total:.1%}" if skipped.bytes else "100%"
    lines = paragraph(
        _period(trace),
        f"It sent {approximate_size(total)}, of which {replayed} was replayed.",
        f"An infinite cache would save {saving(trace, infinite):.1%} of all the log's bytes, if",
        "every response could be cached and stayed fresh.",
    )
    ranked = sorted(skipped.reasons.items(), key=lambda item: -item[1].bytes)
    named = [(reason, t.bytes) for reason, t in ranked if t.bytes >= _WORTH_NAMING * total]
    lines += ["Left out, and counted as no saving:"] * bool(named)
    lines += [f"{size / total:>8.1%} {approximate_size(size):>11}  {why}" for why, size in named]
    lines += [_HINTS[why] for why, size in named if why in _HINTS and size >= _WORTH_A_HINT * total]
    unread = skipped.of(MALFORMED).lines / (trace.requests + skipped.lines)
    if unread >= _WORTH_A_HINT:
        lines.append(f"{unread:.1%} of the lines could not be read, and their bytes are not known.")
    return lines


def _period(trace: Trace) -> str:
    if trace.period is None:
        return "The log has no times, so its period is not known."
    warning = " Less than a day shows too few repeats, and too small a size."
    return f"The log covers {period_text(trace.period)}." + warning * is_brief(trace)
