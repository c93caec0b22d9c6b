"""Answers a request for the second time without working it out again.

This holds no caching rule. It keeps what the usual steps sent for a memory hit, and sends that
again for the very same bytes from the same kind of client, while nothing that those steps went by
has changed: the URL's entries, the offline switch, and the whole seconds of the entry's age and of
its time to live, which are all that a decision or a header takes from the clock.
"""

import asyncio
from collections.abc import Hashable, Sequence
from typing import NamedTuple

from proxy.caching.overrides import as_ruled
from proxy.observe.transaction import Transaction
from proxy.server.exchange import Exchange
from proxy.server.services import Services
from proxy.server.stream import ClientStream
from proxy.store.entry import Entry

MAX_HEAD = 4096
MAX_REMEMBERED = 4096
# Bodies are shared with the store, but this keeps them alive for a moment after an eviction.
MAX_BYTES = 32 * 1024 * 1024
SECONDS_KEPT = 1.0
_ROUNDING = 1e-5


class _Repeat(NamedTuple):
    since: float
    until: float
    offline: bool
    url: bytes
    referrer: bytes | None
    variants: Sequence[Entry]
    entry: Entry
    pieces: Sequence[bytes | memoryview]
    transaction: Transaction


class Repeats:
    def __init__(self, services: Services) -> None:
        self._services = services
        self._store = services.store
        self._loop = asyncio.get_running_loop()
        self._known: dict[tuple[bytes, Hashable], _Repeat | None] = {}
        self._bytes = 0

    def answer(self, head: bytes, stream: ClientStream) -> bool:
        """False if it takes the usual steps."""
        repeat = self._known.get((head, stream.kind))
        if repeat is None:
            return False
        since, until, offline, url, referrer, variants, entry, pieces, transaction = repeat
        services, store = self._services, self._store
        now = services.clock()
        if not since <= now <= until or offline != services.offline.on:
            return False
        if store.variants(url) != variants:
            return False
        if store.watches_requests and transaction.method == b"GET":
            store.note_request(url, referrer, now)
        stream.transport.writelines(pieces)
        store.touch(entry)
        transaction.client_ip, transaction.started = stream.ip, now
        services.record(transaction, services.clock())
        return True

    def remember(self, head: bytes, exchange: Exchange) -> None:
        """After the usual steps have answered it at once, and the connection can take another."""
        known, name = self._known, (head, exchange.stream.kind)
        if exchange.repeatable is None or len(known) >= MAX_REMEMBERED or self._bytes > MAX_BYTES:
            return
        if not known:
            self._loop.call_later(SECONDS_KEPT, self.forget)
        # Most requests come only once in a second, and are not worth more than this note.
        if name not in known:
            known[name] = None
            return
        (variants, entry), request, now = exchange.repeatable, exchange.request, exchange.started
        stored = as_ruled(request, entry.response)
        steady = min((stored.born - now) % 1 or 1, (stored.fresh_until - now) % 1)
        known[name] = _Repeat(
            now,
            now + max(steady - _ROUNDING, 0),
            self._services.offline.on,
            request.url,
            request.referrer if self._store.watches_requests else None,
            variants,
            entry,
            exchange.first_write,
            exchange.copy_of_record(),
        )
        self._bytes += exchange.sent + sum(len(each.body.resident or b"") for each in variants)

    def forget(self) -> None:
        self._known.clear()
        self._bytes = 0
