"""The admin port's routes."""

from collections.abc import Awaitable, Callable
from importlib.resources import files
from typing import Any

from aiohttp import web
from aiohttp.typedefs import Handler
from prometheus_client import CollectorRegistry
from prometheus_client.exposition import choose_encoder

from proxy.admin.guard import error, guard, host_asked_for
from proxy.admin.objects import Shelf, explain, purge
from proxy.admin.status import Node, status, traffic
from proxy.common.values import Address, is_wildcard
from proxy.message.pac import PAC_MEDIA_TYPE, PAC_PATHS, pac_file
from proxy.observe.tuning import tuning_as_json
from proxy.store.base import PurgeError

_PAGE_FILES = {
    "index.html": "text/html",
    "style.css": "text/css",
    "page.js": "text/javascript",
    "charts.js": "text/javascript",
    "uplot/uPlot.iife.min.js": "text/javascript",
    "uplot/uPlot.min.css": "text/css",
}


def admin_application(node: Node, bound: Address, token: str) -> web.Application:
    """This reads files."""
    registry, collector = CollectorRegistry(), node.collector
    registry.register(collector)

    def shelf() -> Shelf:
        activity = collector.recorder.activity
        return Shelf(collector.store, activity, node.clock, node.settings(), node.rules())

    async def metrics(request: web.Request) -> web.Response:
        encode, content_type = choose_encoder(request.headers.get("Accept", ""))
        return web.Response(body=encode(registry), headers={"Content-Type": content_type})

    async def pac(request: web.Request) -> web.Response:
        host = host_asked_for(request) if is_wildcard(node.address.host) else node.address.host
        script = pac_file(Address(host or "127.0.0.1", node.address.port))
        return web.Response(text=script, content_type=PAC_MEDIA_TYPE)

    async def switch_offline(request: web.Request) -> dict[str, bool]:
        if not isinstance(wanted := (await _object_in(request)).get("offline"), bool):
            raise ValueError('send {"offline": true} or {"offline": false}')
        collector.offline.on = wanted
        return {"offline": wanted}

    async def purge_as_asked(request: web.Request) -> dict[str, int]:
        return await purge(shelf(), await _object_in(request))

    application = web.Application(middlewares=[guard(bound, token)])
    folder = files("proxy.admin") / "dashboard"
    for name, media_type in _PAGE_FILES.items():
        path = "/" if name == "index.html" else f"/{name}"
        application.router.add_get(path, _fixed((folder / name).read_bytes(), media_type))
    application.add_routes(
        [
            web.get("/metrics", metrics),
            web.get("/healthz", _fixed(b"ok\n", "text/plain")),
            web.get("/api/status", _view(lambda: status(node))),
            web.get("/api/traffic", _view(lambda: traffic(node))),
            web.get("/api/tuning", _view(lambda: tuning_as_json(collector.tuning))),
            web.get("/api/offline", _view(lambda: {"offline": collector.offline.on})),
            web.put("/api/offline", _action(switch_offline)),
            web.get("/api/explain", _action(lambda ask: explain(shelf(), ask.query.get("url")))),
            web.post("/api/purge", _action(purge_as_asked)),
            *(web.get(path.decode(), pac) for path in PAC_PATHS),
        ]
    )
    return application


def _fixed(body: bytes, media_type: str) -> Handler:
    async def handle(request: web.Request) -> web.Response:
        return web.Response(body=body, content_type=media_type, charset="utf-8")

    return handle


def _view(content: Callable[[], object]) -> Handler:
    async def handle(request: web.Request) -> web.Response:
        return web.json_response(content())

    return handle


def _action(act: Callable[[web.Request], Awaitable[object]]) -> Handler:
    async def handle(request: web.Request) -> web.Response:
        try:
            return web.json_response(await act(request))
        except ValueError as mistake:
            return error(400, str(mistake))
        except PurgeError as failure:
            return error(503, str(failure))

    return handle


async def _object_in(request: web.Request) -> dict[str, Any]:
    """Empty if the body is anything else."""
    try:
        content = await request.json()
    except (ValueError, LookupError, RecursionError):
        return {}
    return content if isinstance(content, dict) else {}
