"""Opens a body for a client. If it has gaps, the log is told how much of it was a hit."""

from collections.abc import Iterator
from contextlib import AbstractContextManager, contextmanager

from proxy.clients.exchange import Exchange
from proxy.fetching.gaps import GapReader
from proxy.fetching.services import Services
from proxy.observe.transaction import CF_HIT, MISS, PARTIAL_MISS, Outcome
from proxy.store.body import Reader
from proxy.store.entry import Entry
from proxy.store.partial.body import PartialBody
from proxy.store.partial.run import Run


def reader_of(
    services: Services, exchange: Exchange, entry: Entry, own: Run | None = None
) -> AbstractContextManager[Reader]:
    """`own` is the run that the client's request has begun."""
    if isinstance(entry.body, PartialBody):
        return _reading_parts(services, exchange, entry, own)
    return entry.body.reader()


@contextmanager
def _reading_parts(
    services: Services, exchange: Exchange, entry: Entry, own: Run | None
) -> Iterator[Reader]:
    with GapReader(services, exchange.request, exchange.stream.guarded, entry) as reader:
        if own is not None:
            reader.adopt(own)
        try:
            yield reader
        finally:
            if reader.has_asked:
                exchange.hop = reader.hop or exchange.hop
                exchange.host = exchange.request.origin.authority
                exchange.from_store = reader.delivered - reader.fetched
                if exchange.from_store:
                    exchange.result = PARTIAL_MISS
                elif own is None:
                    exchange.result = MISS
            elif reader.has_waited and exchange.result.outcome is Outcome.HIT:
                exchange.result = CF_HIT
