"""The admin port: a summary page, the metrics, the JSON API, the PAC file and a health check."""

from html import escape
from importlib.resources import files
from string import Template

from aiohttp import web
from prometheus_client import CollectorRegistry
from prometheus_client.exposition import choose_encoder

from proxy.message.errors import BadRequestError
from proxy.message.head_parser import PAC_PATHS
from proxy.message.target import parse_url
from proxy.observe.metrics import ProxyCollector
from proxy.observe.pac import PAC_MEDIA_TYPE, pac_file
from proxy.observe.transaction import Outcome
from proxy.observe.tuning import tuning_as_json
from proxy.values import Address, is_loopback, is_wildcard, url_for_clients

_MIB = 1024 * 1024
_FROM_STORE = (Outcome.HIT, Outcome.REFRESH)


def admin_application(collector: ProxyCollector, proxy: Address) -> web.Application:
    registry = CollectorRegistry()
    registry.register(collector)
    page = Template(files("proxy.observe").joinpath("summary.html").read_text("utf-8"))

    async def summary(request: web.Request) -> web.Response:
        figures = {"proxy_url": url_for_clients(proxy), **_figures(collector)}
        html = page.substitute({name: escape(text) for name, text in figures.items()})
        return web.Response(text=html, content_type="text/html")

    async def metrics(request: web.Request) -> web.Response:
        encode, content_type = choose_encoder(request.headers.get("Accept", ""))
        return web.Response(body=encode(registry), headers={"Content-Type": content_type})

    async def health(request: web.Request) -> web.Response:
        return web.Response(text="ok\n")

    async def tuning(request: web.Request) -> web.Response:
        return web.json_response(tuning_as_json(collector.tuning))

    async def pac(request: web.Request) -> web.Response:
        host = _host_asked_for(request) if is_wildcard(proxy.host) else proxy.host
        script = pac_file(Address(host or "127.0.0.1", proxy.port))
        return web.Response(text=script, content_type=PAC_MEDIA_TYPE)

    async def offline(request: web.Request) -> web.Response:
        if request.method == "PUT":
            if not _is_local_program(request):
                return _error(403, "only a program on this machine may change this, on loopback")
            try:
                wanted = (await request.json())["offline"]
            except (ValueError, LookupError, TypeError, RecursionError):
                wanted = None
            if not isinstance(wanted, bool):
                return _error(400, 'send {"offline": true} or {"offline": false}')
            collector.offline.on = wanted
        return web.json_response({"offline": collector.offline.on})

    application = web.Application()
    application.add_routes(
        [
            web.get("/", summary),
            web.get("/metrics", metrics),
            web.get("/healthz", health),
            web.get("/api/tuning", tuning),
            web.get("/api/offline", offline),
            web.put("/api/offline", offline),
            *(web.get(path.decode(), pac) for path in PAC_PATHS),
        ]
    )
    return application


def _host_asked_for(request: web.Request) -> str:
    try:
        return parse_url(f"http://{request.host}".encode())[0].host
    except (BadRequestError, UnicodeError):
        return ""


def _is_local_program(request: web.Request) -> bool:
    """Not a page in a browser, under a name of its own or not, and not a client of a proxy."""
    is_relayed = "Origin" in request.headers or "Via" in request.headers
    hosts = request.remote or "", _host_asked_for(request)
    return all(map(is_loopback, hosts)) and not is_relayed


def _error(status: int, message: str) -> web.Response:
    return web.json_response({"error": message}, status=status)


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
