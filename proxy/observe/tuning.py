"""What the tuner has found, as JSON and as metrics."""

from collections.abc import Iterator, Sequence
from dataclasses import asdict
from typing import Any

from prometheus_client.core import CounterMetricFamily as Counter
from prometheus_client.core import GaugeMetricFamily as Gauge
from prometheus_client.core import Metric

from proxy.observe.families import labelled
from proxy.tuning.live import Dated, LiveTuning
from proxy.tuning.report import Cause, FitOutcome, Report, Score


def tuning_as_json(tuning: LiveTuning) -> dict[str, Any]:
    report = tuning.report
    return {
        "enabled": tuning.is_running,
        "policy": str(tuning.search.spec),
        "objective": tuning.search.objective,
        "setting": str(report.setting),
        **_parameters(report),
        "requests": tuning.requests,
        "dropped_samples": tuning.feed.dropped,
        "sample_share": report.sample_share,
        "objects": report.objects,
        "refit": asdict(report.refit),
        "model": report.model and vars(report.model),
        "shadows": [
            {"policy": str(shadow.policy), "role": shadow.role, **asdict(shadow.score)}
            for shadow in report.shadows
        ],
        "estimates": [
            {"capacity_factor": factor, **asdict(score)}
            for factor, score in report.by_capacity.items()
        ],
        "lru": report.lru and asdict(report.lru),
        "last_decision": tuning.last_decision and _decision_as_json(tuning.last_decision),
        "moves": list(map(_decision_as_json, tuning.moves)),
    }


def tuning_metrics(tuning: LiveTuning) -> Iterator[Metric]:
    report = tuning.report
    info = [(str(report.setting), tuning.search.objective, 1)]
    yield labelled(Gauge, "policy_info", "The setting in force.", ["policy", "objective"], info)
    for name, description, value in _gauges(report):
        if value is not None:
            yield Gauge(f"gammaproxy_{name}", description, value)
    for name, description, count in (
        ("requests", "Cacheable requests that the tuner has seen.", tuning.requests),
        ("dropped_samples", "Cacheable requests that it had no time for.", tuning.feed.dropped),
        ("failures", "Times that its process failed.", tuning.failures),
    ):
        yield Counter(f"gammaproxy_tuning_{name}", description, count)
    refits = [(outcome, tuning.refits[outcome]) for outcome in FitOutcome]
    yield labelled(Counter, "tuning_refits", "Attempts to fit the model.", ["outcome"], refits)
    decisions = [(cause, tuning.decisions[cause]) for cause in Cause]
    yield labelled(Counter, "tuning_decisions", "Decisions to move or stay.", ["cause"], decisions)
    shadows = [(str(shadow.policy), shadow.role, shadow.score) for shadow in report.shadows]
    yield from _ratios("shadow", "a shadow cache", ["policy", "role"], shadows)
    resized = [(f"{factor:g}", score) for factor, score in report.by_capacity.items()]
    yield from _ratios("estimated", "a multiple of the capacity", ["capacity_factor"], resized)
    yield from _ratios("lru", "plain LRU", [], [(report.lru,)] if report.lru else [])


def _parameters(report: Report) -> dict[str, float | None]:
    return {
        "gamma": report.gamma,
        "size_exponent": report.setting.arguments.get("exponent"),
        "proposed_gamma": report.proposed_gamma,
    }


def _gauges(report: Report) -> Iterator[tuple[str, str, float | None]]:
    gamma, exponent, proposed = _parameters(report).values()
    yield "gamma", "γ for an object of the median size.", gamma
    yield "size_exponent", "How much size counts against an object.", exponent
    yield "tuning_proposed_gamma", "h / K, by the fitted model.", proposed
    yield "tuning_sample_ratio", "The share of keys that shadow caches see.", report.sample_share
    if model := report.model:
        yield "model_history", "h: how many requests back repeats reach.", model.h
        yield "model_beta", "β: the share of requests that repeat no recent one.", model.beta
        yield "model_zipf_exponent", "The slope of popularity.", model.zipf_exponent
        yield "model_correlation_exponent", "The slope of distances.", model.correlation_exponent


def _ratios(
    name: str, of_what: str, labels: list[str], rows: Sequence[tuple[*tuple[str, ...], Score]]
) -> Iterator[Metric]:
    for field, what in (("hit_ratio", "requests"), ("byte_hit_ratio", "bytes")):
        values = [(*row[:-1], getattr(row[-1], field)) for row in rows]
        description = f"The share of recent cacheable {what} that {of_what} would have served."
        yield labelled(Gauge, f"{name}_{field}", description, labels, values)


def _decision_as_json(dated: Dated) -> dict[str, Any]:
    time, decision = dated
    return {
        "time": time,
        "cause": decision.cause,
        "reason": decision.reason,
        "previous": str(decision.previous),
        "setting": str(decision.policy),
    }
