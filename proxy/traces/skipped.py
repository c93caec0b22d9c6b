"""The account of the lines that are not replayed, and of their bytes."""

from collections import Counter
from dataclasses import dataclass, field

BROKEN_OFF = "broken off"
CUT_LAST_LINE = "cut short"
CUT_URL = "URLs cut at '?', each of which may stand for many objects"
DENIED = "denied"
MALFORMED = "not in the log's format"
NO_RANGE = "206s whose range the log does not give"
NO_SIZE = "without a size"
OTHER_MESSAGE = "other messages than requests"
SEEMS_BROKEN_OFF = "broken off, to judge by their sizes"
TUNNELS = "tunnels"

MAX_TUNNEL_HOSTS = 10_000
_MAX_HOST = 300


@dataclass(slots=True)
class Tally:
    lines: int = 0
    bytes: int = 0
    first_line: int | None = None
    first_file: str = ""


@dataclass
class Skipped:
    reasons: dict[str, Tally] = field(default_factory=dict)
    tunnels: Counter[str] = field(default_factory=Counter)
    """Bytes by `host:port`. The smallest are forgotten when there are too many."""
    first_unreadable: str = ""

    @property
    def lines(self) -> int:
        return sum(tally.lines for tally in self.reasons.values())

    @property
    def requests(self) -> int:
        return self.lines - self.of(OTHER_MESSAGE).lines

    @property
    def bytes(self) -> int:
        return sum(tally.bytes for tally in self.reasons.values())

    def of(self, reason: str) -> Tally:
        return self.reasons.get(reason, Tally())

    def note(self, reason: str, line_number: int | None, size: int = 0, lines: int = 1) -> None:
        if (tally := self.reasons.get(reason)) is None:
            tally = self.reasons[reason] = Tally(first_line=line_number)
        tally.lines += lines
        if size > 0:
            tally.bytes += size

    def note_tunnel(self, target: str, size: int) -> None:
        if size > 0:
            self.tunnels[target[:_MAX_HOST].lower()] += size
            if len(self.tunnels) > MAX_TUNNEL_HOSTS:
                self.tunnels = Counter(dict(self.tunnels.most_common(MAX_TUNNEL_HOSTS // 2)))

    def add(self, other: "Skipped", file: str) -> None:
        for reason, tally in other.reasons.items():
            self.reasons.setdefault(reason, Tally(first_line=tally.first_line, first_file=file))
            self.note(reason, None, tally.bytes, tally.lines)
        for target, size in other.tunnels.items():
            self.note_tunnel(target, size)
