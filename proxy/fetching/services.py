"""The parts of a running proxy that every request may need."""

from collections.abc import Callable
from dataclasses import dataclass

from proxy.access.addresses import Access
from proxy.common.switch import Switch
from proxy.fetching.checking.checker import Checker
from proxy.fetching.costs import OriginCosts
from proxy.fetching.downloads import Downloads
from proxy.fetching.flights import Flights
from proxy.fetching.vouching.vault import Vault
from proxy.observe.recorder import Recorder
from proxy.observe.transaction import Transaction
from proxy.rules.rulebook import Rulebook
from proxy.settings.schema import Settings
from proxy.store.base import Store
from proxy.upstream.client import Upstream
from proxy.upstream.outages import Outages

Clock = Callable[[], float]
"""Unix seconds. It dates responses and log lines; timeouts run on the event loop's own clock."""


@dataclass(slots=True)
class Services:
    """A reload replaces `settings`, `access` and `rules`."""

    settings: Settings
    clock: Clock
    via_name: bytes
    access: Access
    store: Store
    upstream: Upstream
    recorder: Recorder
    record: Callable[[Transaction, float], None]
    """Takes a finished request and the time, for the recorder and whoever else wants them."""
    flights: Flights
    downloads: Downloads
    costs: OriginCosts
    rules: Rulebook
    offline: Switch
    outages: Outages
    checker: Checker
    vault: Vault
