"""How a running proxy is doing, as JSON."""

import re
from collections.abc import Callable
from dataclasses import dataclass
from itertools import islice, pairwise
from typing import Any

from proxy import __version__
from proxy.admin.reasons import explanation_of
from proxy.common.values import Address, url_for_clients
from proxy.observe.activity import Miss
from proxy.observe.history import SECONDS_KEPT, History, Lifetime, Totals, totals_of
from proxy.observe.log_format import printable_url
from proxy.observe.metrics import ProxyCollector
from proxy.observe.tuning import tuning_as_json
from proxy.rules.rulebook import Rulebook
from proxy.settings.schema import Settings
from proxy.store.base import Store

MOST_POINTS = 240
MOST_ROWS = 20
USUAL_SECONDS = 86400


@dataclass(frozen=True)
class Node:
    """What the admin port sees of a proxy. A reload replaces its settings and rules."""

    address: Address
    collector: ProxyCollector
    history: History
    clock: Callable[[], float]
    settings: Callable[[], Settings]
    rules: Callable[[], Rulebook]


def status(node: Node) -> dict[str, Any]:
    collector = node.collector
    return {
        "version": __version__,
        "proxy": url_for_clients(node.address),
        "uptime": max(node.clock() - node.history.started, 0),
        "offline": collector.offline.on,
        "disk_degraded": collector.store.health.degraded,
        "requests": sum(tally.requests for tally in collector.recorder.tallies.values()),
        **_totals_as_json(totals_of(collector.recorder)),
        "lifetime": lifetime_as_json(node.history.lifetime()),
        **room_in(collector.store),
        "policy": str(collector.tuning.report.setting),
        "tuning": tuning_as_json(collector.tuning),
    }


def room_in(store: Store) -> dict[str, Any]:
    space = store.free_space()
    return {
        "tiers": [usage._asdict() for usage in store.usage()],
        "free_space": space and space._asdict(),
    }


def lifetime_as_json(lifetime: Lifetime) -> dict[str, Any]:
    return {"since": lifetime.since, **_totals_as_json(lifetime.totals)}


def traffic(node: Node, typed_seconds: str | None) -> dict[str, Any]:
    """Raises ValueError."""
    seconds = typed_seconds or str(USUAL_SECONDS)
    if not (re.fullmatch(r"[0-9]{1,9}", seconds) and 0 < int(seconds) <= SECONDS_KEPT):
        raise ValueError(f"seconds must be a number from 1 to {SECONDS_KEPT}")
    activity, with_query = node.collector.recorder.activity, node.settings().log_query
    costliest = sorted(activity.hosts.items(), key=lambda item: -item[1].bytes)[:MOST_ROWS]
    return {
        "history": [
            {
                "time": later.time,
                "gamma": later.gamma,
                **_ratios(later.totals.since(earlier.totals)),
            }
            for earlier, later in pairwise(node.history.points(MOST_POINTS, int(seconds)))
        ],
        "hosts": [{"host": host.decode(), **vars(cost)} for host, cost in costliest],
        "misses": [
            {"url": printable_url(url, with_query).decode(), **miss_as_json(miss)}
            for url, miss in islice(reversed(activity.misses.items()), MOST_ROWS)
        ],
    }


def miss_as_json(miss: Miss) -> dict[str, Any]:
    return {
        "time": miss.time,
        "status": miss.status,
        "reason": miss.reason.decode(),
        "detail": miss.detail.decode() or None,
        "explanation": explanation_of(miss),
    }


def _totals_as_json(totals: Totals) -> dict[str, Any]:
    return {
        "hits": totals.hits,
        "misses": totals.misses,
        **_ratios(totals),
        "bytes_saved": totals.hit_bytes,
        "bytes_fetched": totals.miss_bytes,
        "bytes_tunnelled": totals.tunnel_bytes,
    }


def _ratios(totals: Totals) -> dict[str, float | None]:
    def share(part: int, rest: int) -> float | None:
        return part / (part + rest) if part + rest else None

    return {
        "hit_ratio": share(totals.hits, totals.misses),
        "byte_hit_ratio": share(totals.hit_bytes, totals.miss_bytes),
    }
