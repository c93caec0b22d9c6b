"""Looking up and purging stored objects. A mistake in what is asked raises ValueError."""

from collections.abc import Callable
from typing import Any, NamedTuple
from urllib.parse import quote

from proxy.admin.status import miss_as_json
from proxy.caching.overrides import as_ruled
from proxy.message.errors import BadRequestError
from proxy.message.headers import Headers
from proxy.message.request import Request
from proxy.message.target import parse_url, rooted
from proxy.observe.activity import Activity
from proxy.observe.log_format import printable_url
from proxy.rules.hosts import any_matches
from proxy.rules.rulebook import Rulebook
from proxy.settings.schema import Settings
from proxy.store.base import Store
from proxy.store.entry import Entry
from proxy.store.partial.body import PartialBody

_PRINTABLE = bytes(range(0x21, 0x7F))


class Shelf(NamedTuple):
    """A store, and the terms on which it is used."""

    store: Store
    activity: Activity
    clock: Callable[[], float]
    settings: Settings
    rules: Rulebook


async def explain(shelf: Shelf, typed: object) -> dict[str, Any]:
    store, now = shelf.store, shelf.clock()
    for plain in _spellings(typed):
        ruled = shelf.rules.apply(plain)
        request = ruled or plain
        entries = (await store.load(request.url)).variants
        miss = shelf.activity.last_miss(plain.url)
        if entries or miss:
            break
    variants = [_variant(request, entry, now) for entry in entries]
    last_miss = miss_as_json(miss) if miss else None
    if ruled is None:
        summary = "The rules deny it."
    elif variants and all(variant["partial"] for variant in variants):
        summary = "Partly stored. Only the rest will be fetched."
    elif variants:
        is_fresh = any(variant["fresh"] for variant in variants)
        summary = "Stored and fresh." if is_fresh else "Stored, and validated before its next use."
    elif store.growing(request.url):
        summary = "It is being downloaded."
    elif miss and miss.detail:
        summary = "Not stored."
    elif miss:
        summary = "No longer stored: it was cut short, evicted, invalidated or purged."
    elif plain.origin.scheme == b"https" and not any_matches(
        shelf.settings.intercepted_hosts, plain.origin
    ):
        summary = "Not stored. Its host is not intercepted, so HTTPS to it is tunnelled unseen."
    else:
        summary = "Not stored, and no recent request missed it."
    return {
        "url": printable_url(plain.url, with_query=True).decode(),
        "key": printable_url(request.url, with_query=True).decode(),
        "stored": bool(variants),
        "summary": summary,
        "variants": variants,
        "last_miss": last_miss,
    }


async def purge(shelf: Shelf, asked: dict[str, Any]) -> dict[str, int]:
    store = shelf.store
    if asked.keys() == {"all"} and asked["all"] is True:
        return {"purged": await store.purge_prefix(b"")}
    if asked.keys() not in ({"url"}, {"prefix"}):
        raise ValueError('send one of {"url": ...}, {"prefix": ...} and {"all": true}')
    [(kind, typed)] = asked.items()
    requests = _spellings(typed)
    requests += filter(None, map(shelf.rules.apply, requests.copy()))
    remove = store.purge if kind == "url" else store.purge_prefix
    return {"purged": sum([await remove(url) for url in {request.url for request in requests}])}


def _spellings(typed: object) -> list[Request]:
    """As it is typed, and as most clients would send it."""
    try:
        origin, path = parse_url(str(typed).strip().encode())
    except (BadRequestError, UnicodeError):
        raise ValueError("write the URL in full, like http://example.com/a") from None
    paths = dict.fromkeys([rooted(path), quote(rooted(path), _PRINTABLE).encode()])
    return [Request(b"GET", origin, each, origin.prefix + each, Headers([])) for each in paths]


def _variant(request: Request, entry: Entry, now: float) -> dict[str, Any]:
    stored, body = as_ruled(request, entry.response), entry.body
    held = body.held if isinstance(body, PartialBody) else None
    return {
        "status": stored.status,
        "bytes": body.length if held is None else held.size,
        "total_bytes": stored.part.total if stored.part else body.length,
        "extents": 1 if held is None else len(held),
        "media_type": stored.media_type.decode("latin-1"),
        "age": max(int(now - stored.born), 0),
        "ttl": int(stored.fresh_until - now),
        "fresh": now < stored.fresh_until and not stored.no_cache,
        "by_rule": stored is not entry.response,
        "cache_control": stored.headers().values.get(b"cache-control", b"").decode("latin-1"),
        "vary": [name.decode("latin-1") for name in stored.vary],
        "partial": stored.part is not None or held is not None,
    }
