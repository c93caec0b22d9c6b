"""Records finished requests in the access log and in plain counters, which are cheap to bump."""

from bisect import bisect_left
from collections import Counter

from proxy.common.backlog import Backlog
from proxy.observe.activity import Activity
from proxy.observe.log_format import format_line
from proxy.observe.log_writer import LogWriter
from proxy.observe.transaction import PARTIAL_HIT, RESULTS, Outcome, Transaction

LATENCY_BOUNDS = (
    *(0.0001, 0.00025, 0.0005, 0.001, 0.0025, 0.005, 0.01, 0.025, 0.05),
    *(0.1, 0.25, 0.5, 1.0, 2.5, 5.0, 10.0, 30.0, 60.0, 300.0),
)
_TUNNEL = Outcome.TUNNEL
_COSTLY = (Outcome.MISS, _TUNNEL)


class Tally:
    """The requests that ended in one result code."""

    __slots__ = ("bytes", "latency_buckets", "outcome", "seconds")

    def __init__(self, outcome: Outcome) -> None:
        self.outcome = outcome
        self.bytes = 0
        self.seconds = 0.0
        self.latency_buckets = [0] * (len(LATENCY_BOUNDS) + 1)

    @property
    def requests(self) -> int:
        return sum(self.latency_buckets)


class Recorder:
    def __init__(self, log: LogWriter, log_query: bool) -> None:
        self.log = log
        self._log_query = log_query
        self._tallies = {result.code: Tally(result.outcome) for result in RESULTS}
        self._activity = Activity()
        self._finished = Backlog(self._record_all)
        self.upstream_errors: Counter[str] = Counter()
        self.connections_accepted = 0
        self.accept_pauses = 0
        self.open_tunnels = 0
        self.waiting_requests = 0

    @property
    def tallies(self) -> dict[bytes, Tally]:
        self.settle()
        return self._tallies

    @property
    def activity(self) -> Activity:
        self.settle()
        return self._activity

    def record(self, transaction: Transaction, ended: float) -> None:
        """The transaction must not change afterwards."""
        self._finished.add((transaction, ended))

    def settle(self) -> None:
        """Call it before the log is closed."""
        self._finished.settle()

    def _record_all(self, finished: list[tuple[Transaction, float]]) -> None:
        tallies, lines = self._tallies, []
        for transaction, ended in finished:
            code = transaction.result.code + transaction.suffix
            if (tally := tallies.get(code)) is None:
                tally = tallies[code] = Tally(transaction.result.outcome)
            seconds = ended - transaction.started if ended > transaction.started else 0.0
            tally.bytes += transaction.sent
            if transaction.from_store:
                tally.bytes -= transaction.sent_from_store
                tallies[PARTIAL_HIT.code].bytes += transaction.sent_from_store
            tally.seconds += seconds
            tally.latency_buckets[bisect_left(LATENCY_BOUNDS, seconds)] += 1
            if transaction.host and tally.outcome in _COSTLY:
                self._activity.note(transaction, tally.outcome is _TUNNEL, ended)
            lines.append(format_line(transaction, ended, self._log_query))
        self.log.write(b"".join(lines))
