"""Tells the policy, and the tuner that observes it, what was asked for. Hits go in batches."""

from collections.abc import Callable, Container
from typing import Protocol

from proxy.common.backlog import Backlog
from proxy.policies.base import Policy
from proxy.store.entry import Entry
from proxy.store.fill import Fills
from proxy.store.keys import url_key
from proxy.store.partial.assemblies import Assemblies


class Observer(Protocol):
    def requested(self, key: bytes, size: int) -> None:
        """For a storable response, whether or not it is stored."""

    def visited(self, page: bytes, referrer: bytes | None, now: float) -> None: ...


class Uses:
    def __init__(
        self, policy: Policy[bytes], at_hand: Container[bytes], fills: Fills, assemblies: Assemblies
    ) -> None:
        """`at_hand` are some of the policy's keys, which are quicker to find there."""
        self.observer: Observer | None = None
        self.after_hits: Callable[[list[Entry]], None] | None = None
        self.hits = Backlog(self._note_hits)
        """Settle it before anything is fetched, loaded or stored."""
        self.wants_visits = policy.watches_requests
        self._policy, self._at_hand = policy, at_hand
        self._fills, self._assemblies = fills, assemblies

    def note_visit(self, url: bytes, referrer: bytes | None, now: float) -> None:
        self.hits.settle()
        page, referrer = url_key(url), referrer and url_key(referrer)
        self._policy.note_request(page, referrer, now)
        if self.observer is not None:
            self.observer.visited(page, referrer, now)

    def note_response(self, key: bytes, size: int) -> None:
        """A new or validated one, which has been offered to the policy already."""
        if self.observer is not None:
            self.observer.requested(key, size)

    def _note_hits(self, entries: list[Entry]) -> None:
        policy, observer = self._policy, self.observer
        for entry in entries:
            key = entry.key
            if key in self._at_hand or key in policy:
                policy.access(key)
                if observer is not None:
                    observer.requested(key, policy.size_of(key))
            elif fill := self._fills.writing(entry):
                fill.touches += 1
            elif assembly := self._assemblies.of(entry):
                assembly.touches += 1
        if self.after_hits is not None:
            self.after_hits(entries)
