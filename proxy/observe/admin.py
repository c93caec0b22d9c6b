"""The admin port: a summary page, the metrics, the JSON API and a health check."""

from html import escape
from importlib.resources import files
from string import Template

from aiohttp import web
from prometheus_client import CollectorRegistry
from prometheus_client.exposition import choose_encoder

from proxy.observe.metrics import ProxyCollector
from proxy.observe.transaction import Outcome
from proxy.observe.tuning import tuning_as_json

_MIB = 1024 * 1024
_FROM_STORE = (Outcome.HIT, Outcome.REFRESH)


def admin_application(collector: ProxyCollector, proxy_url: str) -> web.Application:
    registry = CollectorRegistry()
    registry.register(collector)
    page = Template(files("proxy.observe").joinpath("summary.html").read_text("utf-8"))

    async def summary(request: web.Request) -> web.Response:
        figures = {"proxy_url": proxy_url, **_figures(collector)}
        html = page.substitute({name: escape(text) for name, text in figures.items()})
        return web.Response(text=html, content_type="text/html")

    async def metrics(request: web.Request) -> web.Response:
        encode, content_type = choose_encoder(request.headers.get("Accept", ""))
        return web.Response(body=encode(registry), headers={"Content-Type": content_type})

    async def health(request: web.Request) -> web.Response:
        return web.Response(text="ok\n")

    async def tuning(request: web.Request) -> web.Response:
        return web.json_response(tuning_as_json(collector.tuning))

    application = web.Application()
    application.add_routes(
        [
            web.get("/", summary),
            web.get("/metrics", metrics),
            web.get("/healthz", health),
            web.get("/api/tuning", tuning),
        ]
    )
    return application


def _figures(collector: ProxyCollector) -> dict[str, str]:
    tallies = collector.recorder.tallies.values()
    hits = [tally for tally in tallies if tally.outcome in _FROM_STORE]
    hit_count = sum(tally.requests for tally in hits)
    miss_count = sum(tally.requests for tally in tallies if tally.outcome is Outcome.MISS)
    store = collector.store.usage()[0]
    return {
        "policy": str(collector.tuning.report.setting),
        "requests": f"{sum(tally.requests for tally in tallies):,}",
        "hit_ratio": f"{hit_count / (hit_count + miss_count or 1):.1%}",
        "from_store": f"{sum(tally.bytes for tally in hits) / _MIB:,.1f} MiB",
        "objects": f"{store.objects:,}",
        "fill": f"{store.used / _MIB:,.1f} of {store.capacity / _MIB:,.1f} MiB of {store.tier}",
    }
