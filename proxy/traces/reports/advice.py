"""What to make of a simulation, and when to make nothing of it."""

import shlex
from collections.abc import Sequence
from dataclasses import dataclass

from proxy.common.values import approximate_size, format_size, parse_size
from proxy.traces.reports.coverage import coverage, is_brief, is_mostly_unseen, saving
from proxy.traces.reports.tunnels import tunnel_advice
from proxy.traces.reports.words import counted, paragraph
from proxy.traces.simulator import Ratios
from proxy.traces.sweep import Result
from proxy.traces.trace import Trace

# The size to recommend is the smallest with this share of the best result.
GOOD_ENOUGH = 0.95
MIN_REQUESTS, MIN_REPEATS = 1000, 100
NEXT_TO_NOTHING = 0.02
_MIB = 1024 * 1024
# Below this, a store's own files take much of it, and nobody gains by shrinking theirs.
MIN_DISK = 64 * _MIB
# A disk also holds an index row and a last block for each object, and a write-ahead log.
_ROOM_AN_OBJECT, _ROOM_A_STORE = 6 * 1024, 9 * _MIB


@dataclass(frozen=True)
class Advice:
    trace: Trace
    requests: int
    """Those that were counted."""
    results: Sequence[Result]
    infinite: Ratios
    objective: str

    def lines(self) -> list[str]:
        trace = self.trace
        tunnels = tunnel_advice(trace.skipped, trace.log_bytes)
        refusal = self._reason_for_none()
        verdict = paragraph("No recommendation:", refusal) if refusal else self._recommendation()
        return [*coverage(trace, self.infinite), "", *tunnels, *[""] * bool(tunnels), *verdict]

    def _reason_for_none(self) -> str:
        repeats = round(self.infinite.hits * self.requests)
        too_few = (
            f"there is too little data. Of {counted(self.requests, 'request')}, "
            + (f"{repeats:,} asked for an object again. " if repeats else "")
            + ("" if repeats else "no object is requested twice. ")
            + f"It takes {MIN_REQUESTS:,} requests with {MIN_REPEATS} repeats, and is best done "
            "on a week of logs."
        )
        if self.requests < MIN_REQUESTS:
            return too_few
        if self._worth(self.infinite) < NEXT_TO_NOTHING:
            return self._nothing_to_save(repeats)
        if repeats < MIN_REPEATS:
            return too_few
        if not self._live:
            return "the proxy can run none of these policies."
        if self._worth(self._best.ratios) < NEXT_TO_NOTHING / 2:
            return "these sizes would save next to nothing; try a larger --size."
        return ""

    def _nothing_to_save(self, repeats: int) -> str:
        whole = "bytes" if self._goes_by_bytes else "requests"
        text = (
            "a cache would save next to nothing"
            + " of what could be replayed" * is_mostly_unseen(self.trace)
            + f". Even an infinite one serves {self._worth(self.infinite):.1%} of the log's {whole}"
            + ("." if repeats else ", since no object is requested twice.")
        )
        if self._goes_by_bytes and self._share_of_lines(self.infinite) >= NEXT_TO_NOTHING:
            text += " It would answer more of the requests: see --objective hits."
        return text

    def _recommendation(self) -> list[str]:
        trace, objective = self.trace, self.objective
        best, limit = self._best.score(objective), self.infinite.score(objective)
        good = [result for result in self._live if result.score(objective) >= GOOD_ENOUGH * best]
        chosen = min(good, key=lambda result: (result.capacity, -result.score(objective)))
        score, capacity = chosen.score(objective), chosen.capacity
        size = approximate_size(capacity) if trace.has_sizes else f"a size of {capacity:,}"
        what = "bytes" if self._goes_by_bytes else "requests"
        notes = [
            f"Recommendation: {chosen.policy} at {size}. It serves {score:.1%} of the {what} "
            f"replayed, where an infinite cache serves {limit:.1%}."
        ]
        if trace.has_sizes:
            share = saving(trace, chosen.ratios)
            saved = approximate_size(round(share * trace.log_bytes))
            notes.append(f"That saves {share:.1%} of all the log's bytes, or {saved}.")
        if capacity < max(result.capacity for result in self._live):
            notes.append(f"No larger size tried serves more than {best:.1%}.")
        elif score < GOOD_ENOUGH * limit:
            notes.append("A larger --size than those tried would serve more.")
        command = f"  gammaproxy serve --policy {shlex.quote(chosen.policy)}"
        if reason := self._reason_for_no_disk(capacity):
            notes.append(f"The command leaves the store's size alone, since {reason}.")
        else:
            notes.append(
                "The command adds room for metadata. More traffic needs more room still, so keep "
                f"a larger store if you have one; the default is {format_size(_default_disk())}."
            )
            command += f" --disk {format_size(self._disk_for(capacity))}"
        lines = paragraph(*notes)
        if chosen.tuned_to is not None:
            lines.append(f"The policy tunes itself, and ended as {chosen.tuned_to}.")
            command += f" --objective {objective}"
        return [*lines, command]

    def _reason_for_no_disk(self, capacity: int) -> str:
        if not self.trace.has_sizes:
            return "the objects' sizes are not known"
        if is_mostly_unseen(self.trace):
            return "what was left out would need room too"
        if capacity < MIN_DISK:
            return "any store holds that much"
        if is_brief(self.trace) and self._disk_for(capacity) < _default_disk():
            return "so short a log is no reason to shrink one"
        return ""

    def _disk_for(self, capacity: int) -> int:
        """Without the metadata, a loop that just fits in the replay would get no hit at all."""
        objects = self.trace.distinct * min(capacity / self.trace.distinct_bytes, 1)
        size = capacity + round(objects) * _ROOM_AN_OBJECT + _ROOM_A_STORE
        unit = 1024 * _MIB if size >= 10 * 1024 * _MIB else _MIB
        return -(-size // unit) * unit

    @property
    def _live(self) -> list[Result]:
        return [result for result in self.results if result.runs_live]

    @property
    def _best(self) -> Result:
        return max(self._live, key=lambda result: result.score(self.objective))

    @property
    def _goes_by_bytes(self) -> bool:
        return self.objective == "bytes" and self.trace.has_sizes

    def _worth(self, ratios: Ratios) -> float:
        return saving(self.trace, ratios) if self._goes_by_bytes else self._share_of_lines(ratios)

    def _share_of_lines(self, ratios: Ratios) -> float:
        requests = self.trace.requests
        return ratios.hits * requests / (requests + self.trace.skipped.requests)


def _default_disk() -> int:
    # The settings take longer to import than a small trace takes to replay.
    from proxy.settings.schema import Settings

    return parse_size(Settings.model_fields["disk"].default)
