"""Who may use the admin port."""

import secrets
from base64 import b64decode
from contextlib import suppress

from aiohttp import web
from aiohttp.typedefs import Handler, Middleware

from proxy.common.values import Address, is_loopback
from proxy.message.errors import BadRequestError
from proxy.message.target import parse_url

_OPEN_PATHS = ("/metrics", "/healthz")
SAFETY_FIELDS = {
    "Cache-Control": "no-store",
    "Content-Security-Policy": "default-src 'self'; img-src data:; frame-ancestors 'none'",
    "X-Content-Type-Options": "nosniff",
}


def error(status: int, message: str) -> web.Response:
    return web.json_response({"error": message}, status=status)


def guard(bound: Address, token: str) -> Middleware:
    @web.middleware
    async def check(request: web.Request, handler: Handler) -> web.StreamResponse:
        refusal = None if request.path in _OPEN_PATHS else _refusal(request, bound, token)
        response = await handler(request) if refusal is None else refusal
        response.headers.update(SAFETY_FIELDS)
        return response

    return check


def host_asked_for(request: web.Request) -> str:
    with suppress(BadRequestError, UnicodeError):
        return parse_url(f"http://{request.host}".encode())[0].host
    return ""


def _refusal(request: web.Request, bound: Address, token: str) -> web.Response | None:
    if _is_from_another_site(request):
        return error(403, "a page of another site may not use this")
    if token:
        if secrets.compare_digest(_token_in(request), token.encode()):
            return None
        refusal = error(401, "this needs the token of the admin_token setting")
        # So that a browser asks for it.
        refusal.headers["WWW-Authenticate"] = 'Basic realm="gammaproxy", charset="UTF-8"'
        return refusal
    if not is_loopback(bound.host):
        return error(403, "the admin address is not loopback, so set admin_token to use this")
    # Any site can point a name of its own at loopback, and a proxy's clients seem to come from it.
    if not is_loopback(host_asked_for(request)) or "Via" in request.headers:
        return error(403, "ask for this as localhost or 127.0.0.1, and not through a proxy")
    return None


def _is_from_another_site(request: web.Request) -> bool:
    """Any page may link to the dashboard."""
    origin = request.headers.get("Origin")
    if origin is not None and origin.partition("://")[2] != request.host:
        return True
    is_foreign = request.headers.get("Sec-Fetch-Site") in ("cross-site", "same-site")
    return is_foreign and request.path != "/"


def _token_in(request: web.Request) -> bytes:
    scheme, _, value = request.headers.get("Authorization", "").partition(" ")
    with suppress(ValueError):
        return b64decode(value).partition(b":")[2] if scheme.lower() == "basic" else value.encode()
    return b""
