"""All that `fit` says of a trace."""

from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from proxy.model.correlation import DistanceHistograms
from proxy.model.locality import distance_histograms, zipf_exponent
from proxy.model.request_model import RequestModel, fit_request_model
from proxy.policies.spec import DEFAULT_SEED
from proxy.traces.trace import Trace
from proxy.tuning.rows import NO_REFERRER

TOP_LINKS = 10
# After a longer pause it is another visit, and the referrer came from the browser's own cache.
MAX_ACTIVE_TIME = 1800.0


class Link(NamedTuple):
    referrer: str
    key: str
    requests: int
    active_time: float | None
    """The mean of the seconds since the same client's request for the referrer."""


@dataclass(frozen=True)
class Analysis:
    trace: Trace
    model: RequestModel
    distances: DistanceHistograms
    scrambled_distances: DistanceHistograms
    links: list[Link]

    def as_json(self) -> dict[str, Any]:
        trace = self.trace
        requested = trace.counts > 0
        counts, objects = np.unique(trace.counts[requested], return_counts=True)
        log_sizes = np.log(trace.sizes[requested])
        return {
            "requests": trace.requests,
            "distinct": trace.distinct,
            "one_timers": int(np.count_nonzero(trace.counts == 1)),
            "h": self.model.h,
            "beta": self.model.beta,
            "zipf_exponent": zipf_exponent(trace.counts),
            "correlation_exponent": self.distances.exponent(trace.requests),
            "scrambled_correlation_exponent": self.scrambled_distances.exponent(trace.requests),
            "median_size": round(float(np.median(trace.sizes[requested]))),
            "size_sigma": round(float(log_sizes.std()), 6),
            "links": [link._asdict() for link in self.links],
            "popularity": np.column_stack([counts, objects])[::-1].tolist(),
            "alpha": self.model.alpha.tolist(),
        }


def analyse(trace: Trace) -> Analysis:
    """This holds the trace's keys in memory."""
    keys = trace.columns["key"].read()
    scrambled = np.random.default_rng(DEFAULT_SEED).permutation(keys)
    return Analysis(
        trace,
        fit_request_model(keys),
        distance_histograms(keys),
        distance_histograms(scrambled),
        _popular_links(trace) if "referrer" in trace.columns else [],
    )


def _popular_links(trace: Trace) -> list[Link]:
    needed = trace.columns.keys() & {"key", "referrer", "time", "client"}
    columns = {name: trace.columns[name].read() for name in needed}
    keys, referrers = columns["key"], columns["referrer"]
    linked = (referrers != NO_REFERRER) & (referrers != keys)
    pairs = referrers[linked].astype(np.int64) * len(trace.names) + keys[linked]
    pairs, counts = np.unique(pairs, return_counts=True)
    links = []
    for index in np.argsort(-counts, kind="stable")[:TOP_LINKS]:
        referrer, key = divmod(int(pairs[index]), len(trace.names))
        seconds = _active_time(columns, referrer, key) if "time" in columns else None
        links.append(Link(trace.names[referrer], trace.names[key], int(counts[index]), seconds))
    return links


def _active_time(columns: dict[str, Any], referrer: int, key: int) -> float | None:
    """Where clients are not known, it goes by anyone's last request for the referrer."""
    is_page = columns["key"] == referrer
    places = np.flatnonzero(is_page | ((columns["key"] == key) & (columns["referrer"] == referrer)))
    # Logs are written as requests end, so their times are not quite in order.
    places = places[np.lexsort((~is_page[places], columns["time"][places]))]
    clients = columns["client"][places] if "client" in columns else np.zeros(len(places))
    opened: dict[object, float] = {}
    waits = []
    for page, client, time in zip(is_page[places], clients, columns["time"][places], strict=True):
        if page:
            opened[client] = time
        elif client in opened and time - opened[client] <= MAX_ACTIVE_TIME:
            waits.append(time - opened[client])
    return float(np.mean(waits)) if waits else None
