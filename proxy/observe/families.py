"""A short way to make a family of metrics."""

from collections.abc import Iterable, Sequence

from prometheus_client.core import CounterMetricFamily, GaugeMetricFamily, Metric


def labelled(
    kind: type[CounterMetricFamily | GaugeMetricFamily],
    name: str,
    description: str,
    labels: Sequence[str],
    rows: Iterable[tuple[*tuple[str, ...], float]],
) -> Metric:
    """A row has the labels' values, and then its own."""
    family = kind(f"gammaproxy_{name}", description, labels=labels)
    for row in rows:
        family.add_metric(row[:-1], row[-1])
    return family
