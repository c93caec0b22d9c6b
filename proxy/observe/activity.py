"""What went to origins lately: the hosts that cost most, and why requests missed."""

from collections import OrderedDict
from dataclasses import dataclass

from msgspec import Struct

from proxy.observe.transaction import Transaction

MAX_HOSTS = 1024
MAX_MISSES = 4096
MAX_URL = 2048


class Miss(Struct, frozen=True, gc=False):
    time: float
    status: int
    reason: bytes
    detail: bytes
    """Why the response was not stored, or did not come."""


@dataclass
class HostCost:
    requests: int = 0
    bytes: int = 0
    tunnelled_bytes: int = 0


class Activity:
    def __init__(self) -> None:
        self.hosts: dict[bytes, HostCost] = {}
        self.misses: OrderedDict[bytes, Miss] = OrderedDict()
        """The last of each URL, oldest first."""

    def last_miss(self, url: bytes) -> Miss | None:
        return self.misses.get(url[:MAX_URL])

    def note(self, transaction: Transaction, is_tunnel: bool, ended: float) -> None:
        if (cost := self.hosts.get(transaction.host)) is None:
            if len(self.hosts) >= MAX_HOSTS:
                by_cost = sorted(self.hosts.items(), key=lambda item: -item[1].bytes)
                self.hosts = dict(by_cost[: MAX_HOSTS // 2])
            cost = self.hosts[transaction.host] = HostCost()
        cost.requests += 1
        cost.bytes += max(transaction.sent - transaction.from_store, 0)
        if is_tunnel:
            cost.tunnelled_bytes += transaction.sent
        elif transaction.why_missed is not None:
            misses, url = self.misses, transaction.url[:MAX_URL]
            misses[url] = Miss(ended, transaction.status, *transaction.why_missed)
            misses.move_to_end(url)
            if len(misses) > MAX_MISSES:
                misses.popitem(last=False)
