"""The admin port's routes."""

import asyncio
from collections.abc import Awaitable, Callable
from contextlib import aclosing
from functools import partial
from importlib.resources import files
from typing import Any

from aiohttp import web
from aiohttp.typedefs import Handler
from prometheus_client import CollectorRegistry
from prometheus_client.exposition import choose_encoder

from proxy.admin.guard import SAFETY_FIELDS, error, guard, host_asked_for
from proxy.admin.listing import SECONDS_TO_TAKE_LINES, Selection, all_lines, page
from proxy.admin.objects import explain, purge
from proxy.admin.shelf import Shelf
from proxy.admin.status import Node, status, traffic
from proxy.common.values import Address, is_wildcard
from proxy.message.pac import PAC_MEDIA_TYPE, PAC_PATHS, pac_file
from proxy.observe.tuning import tuning_as_json
from proxy.store.base import PurgeError
from proxy.store.inventory import InventoryError

_PAGE_FILES = {
    "index.html": "text/html",
    "style.css": "text/css",
    "page.js": "text/javascript",
    "common.js": "text/javascript",
    "stored.js": "text/javascript",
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

    async def traffic_as_asked(request: web.Request) -> dict[str, Any]:
        return traffic(node, request.query.get("seconds"))

    async def largest(request: web.Request) -> dict[str, Any]:
        return await page(shelf(), request.query, partial(_check_connected, request))

    async def everything(request: web.Request) -> web.StreamResponse:
        return await _stream(request, Selection(shelf(), request.query))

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
            web.get("/api/traffic", _action(traffic_as_asked)),
            web.get("/api/tuning", _view(lambda: tuning_as_json(collector.tuning))),
            web.get("/api/offline", _view(lambda: {"offline": collector.offline.on})),
            web.put("/api/offline", _action(switch_offline)),
            web.get("/api/explain", _action(lambda ask: explain(shelf(), ask.query))),
            web.get("/api/objects", _action(largest)),
            web.get("/api/objects.jsonl", _action(everything), allow_head=False),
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
    async def handle(request: web.Request) -> web.StreamResponse:
        try:
            answer = await act(request)
        except ValueError as mistake:
            return error(400, str(mistake))
        except (PurgeError, InventoryError) as failure:
            return error(503, str(failure))
        return answer if isinstance(answer, web.StreamResponse) else web.json_response(answer)

    return handle


def _check_connected(request: web.Request) -> None:
    if request.transport is None:
        raise InventoryError("its client has left")


async def _stream(request: web.Request, selection: Selection) -> web.StreamResponse:
    response = web.StreamResponse(headers=SAFETY_FIELDS | {"Content-Type": "application/x-ndjson"})
    try:
        async with aclosing(all_lines(selection)) as pieces:
            async for piece in pieces:
                _check_connected(request)
                await response.prepare(request)
                async with asyncio.timeout(SECONDS_TO_TAKE_LINES):
                    await response.write(piece)
    except (InventoryError, OSError):
        if not response.prepared:
            raise
        # So that a part of the list cannot pass for the whole.
        if request.transport is not None:
            request.transport.abort()
    return response


async def _object_in(request: web.Request) -> dict[str, Any]:
    """Empty if the body is anything else."""
    try:
        content = await request.json()
    except (ValueError, LookupError, RecursionError):
        return {}
    return content if isinstance(content, dict) else {}
