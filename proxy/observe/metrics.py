"""The Prometheus metrics, read from the live counters at each scrape."""

from collections.abc import Iterable, Iterator, Sized
from dataclasses import dataclass
from itertools import accumulate

from prometheus_client.core import CounterMetricFamily as Counter
from prometheus_client.core import GaugeMetricFamily as Gauge
from prometheus_client.core import HistogramMetricFamily, Metric
from prometheus_client.registry import Collector

from proxy import __version__
from proxy.common.switch import Switch
from proxy.observe.families import labelled
from proxy.observe.recorder import LATENCY_BOUNDS, Recorder
from proxy.observe.transaction import Outcome
from proxy.observe.tuning import tuning_metrics
from proxy.store.base import Store
from proxy.store.health import Fault
from proxy.tuning.live import LiveTuning
from proxy.upstream.client import Upstream
from proxy.upstream.errors import Cause


@dataclass(eq=False)
class ProxyCollector(Collector):
    recorder: Recorder
    store: Store
    upstreams: Iterable[Upstream]
    client_connections: Iterable[Sized]
    """Of each listener."""
    tuning: LiveTuning
    offline: Switch

    def collect(self) -> Iterator[Metric]:
        yield labelled(Gauge, "build_info", "The running version.", ["version"], [(__version__, 1)])
        yield from self._requests()
        yield from self._store()
        yield from self._connections()
        yield from tuning_metrics(self.tuning)
        yield Counter(
            "gammaproxy_access_log_dropped_lines",
            "Log lines lost because their destination stalled or failed.",
            self.recorder.log.dropped_lines,
        )

    def _requests(self) -> Iterator[Metric]:
        labels = ["result", "outcome"]
        requests = Counter("gammaproxy_requests", "Finished requests.", labels=labels)
        sent = Counter(
            "gammaproxy_response_bytes", "Bytes sent to clients, headers included.", labels=labels
        )
        for code, tally in self.recorder.tallies.items():
            requests.add_metric([code.decode(), tally.outcome], tally.requests)
            sent.add_metric([code.decode(), tally.outcome], tally.bytes)
        durations = HistogramMetricFamily(
            "gammaproxy_request_duration_seconds",
            "From the end of a request's head to the last byte of its response.",
            labels=["outcome"],
        )
        bounds = [*map(str, LATENCY_BOUNDS), "+Inf"]
        for outcome in Outcome:
            tallies = [each for each in self.recorder.tallies.values() if each.outcome is outcome]
            counts = map(sum, zip(*(tally.latency_buckets for tally in tallies), strict=True))
            buckets = list(zip(bounds, accumulate(counts), strict=True))
            durations.add_metric([outcome], buckets, sum(tally.seconds for tally in tallies))
        yield from (requests, sent, durations)

    def _store(self) -> Iterator[Metric]:
        tiers = self.store.usage()
        for kind, name, field, description in (
            (Gauge, "store_capacity_bytes", "capacity", "The store's bound."),
            (Gauge, "store_bytes", "used", "Bytes held, with metadata and fills in flight."),
            (Gauge, "store_objects", "objects", "Responses held."),
            (Counter, "store_evictions", "evictions", "Responses evicted to make room."),
        ):
            values = [(usage.tier, getattr(usage, field)) for usage in tiers]
            yield labelled(kind, name, description, ["tier"], values)
        if space := self.store.free_space():
            yield Gauge("gammaproxy_disk_free_bytes", "Free on the file system.", space.free)
            yield Gauge("gammaproxy_disk_min_free_bytes", "What is kept free.", space.floor)
            yield Gauge(
                "gammaproxy_disk_limit_bytes",
                "The disk tier's bound, as space allows.",
                space.limit,
            )
        health = self.store.health
        faults = [(fault.value, health.faults[fault]) for fault in Fault]
        yield labelled(Counter, "disk_errors", "Faults of the disk tier.", ["cause"], faults)
        yield Gauge(
            "gammaproxy_disk_degraded", "1 while the disk cannot be written.", health.degraded
        )
        yield Gauge("gammaproxy_store_loading", "1 while the index is loading.", health.loading)

    def _connections(self) -> Iterator[Metric]:
        recorder = self.recorder
        yield Gauge("gammaproxy_offline", "1 while no origin is contacted.", self.offline.on)
        yield Gauge(
            "gammaproxy_client_connections",
            "Open client connections, tunnels included.",
            sum(map(len, self.client_connections)),
        )
        yield Counter(
            "gammaproxy_client_connections_accepted",
            "Client connections accepted.",
            recorder.connections_accepted,
        )
        yield Counter(
            "gammaproxy_accept_pauses",
            "Times that new clients had to wait for file descriptors.",
            recorder.accept_pauses,
        )
        yield Gauge("gammaproxy_tunnels", "Open tunnels.", recorder.open_tunnels)
        yield Gauge(
            "gammaproxy_waiting_requests",
            "Requests that are waiting for the response to another.",
            recorder.waiting_requests,
        )
        states = [
            ("busy", sum(each.busy_connections for each in self.upstreams)),
            ("idle", sum(each.idle_connections for each in self.upstreams)),
        ]
        yield labelled(
            Gauge, "upstream_connections", "Open HTTP connections to origins.", ["state"], states
        )
        errors = [(cause.value, recorder.upstream_errors[cause]) for cause in Cause]
        yield labelled(Counter, "upstream_errors", "Failed requests to origins.", ["cause"], errors)
