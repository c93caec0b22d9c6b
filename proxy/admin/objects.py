"""Looking up and purging stored objects. A mistake in what is asked raises ValueError."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

from proxy.admin.shelf import (
    Shelf,
    key_of,
    prefixes_of_host,
    shown_url,
    spellings,
    stored_as,
    with_fragments,
)
from proxy.admin.status import miss_as_json
from proxy.caching.overrides import as_ruled
from proxy.ecosystems.protocols.known import recognise
from proxy.message.request import Request
from proxy.observe.log_format import printable_url
from proxy.rules.hosts import any_matches
from proxy.store.entry import Entry
from proxy.store.partial.body import PartialBody


async def explain(shelf: Shelf, asked: Mapping[str, object]) -> dict[str, Any]:
    if "id" in asked:
        if (url := await shelf.store.url_of(key_of(asked["id"]))) is None:
            raise ValueError("no object with that id is stored now")
        # Whoever asks has not shown that they know its query.
        return await _explain_stored(shelf, url, shelf.settings.log_query)
    for plain in spellings(asked.get("url")):
        ruled = shelf.rules.apply(plain)
        for url in await with_fragments(shelf, (ruled or plain).url, asked["url"]):
            if entries := (await shelf.store.load(url)).variants:
                if b"#" in url:
                    return await _explain_stored(shelf, url, with_query=True)
                break
        if entries or shelf.activity.last_miss(plain.url):
            break
    return _explanation(shelf, plain, ruled, entries, with_query=True)


async def _explain_stored(shelf: Shelf, url: bytes, with_query: bool) -> dict[str, Any]:
    plain = replace(spellings(printable_url(url, with_query=True).decode())[0], url=url)
    ruled = shelf.rules.apply(plain)
    entries = (await shelf.store.load(url)).variants
    ruled = ruled and replace(ruled, url=url)
    return _explanation(shelf, plain, ruled, entries, with_query)


def _explanation(
    shelf: Shelf, plain: Request, ruled: Request | None, entries: Sequence[Entry], with_query: bool
) -> dict[str, Any]:
    store, now, request = shelf.store, shelf.clock(), ruled or plain
    miss = shelf.activity.last_miss(plain.url)
    variants = [_variant(request, entry, now) for entry in entries]
    last_miss = miss_as_json(miss) if miss else None
    if ruled is None:
        summary = "The rules deny it."
    elif variants and all(variant["partial"] for variant in variants):
        summary = "Partly stored. Only the rest will be fetched."
    elif variants and variants[0]["by_protocol"]:
        summary = "Stored. Its origin authorises each use, except in an outage."
    elif variants:
        is_fresh = any(variant["fresh"] for variant in variants)
        summary = "Stored and fresh." if is_fresh else "Stored, and validated before its next use."
    elif store.growing(request.url):
        summary = "It is being downloaded."
    elif recognise(request):
        summary = (
            "Nothing is stored under this URL itself. Images, models and git are stored by their "
            f"content: see `gammaproxy list --host {plain.origin.authority.decode()}`."
        )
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
        "url": shown_url(plain.url, with_query).decode(),
        "key": shown_url(request.url, with_query).decode(),
        "stored": bool(variants),
        "summary": summary,
        "variants": variants,
        "last_miss": last_miss,
    }


async def purge(shelf: Shelf, asked: dict[str, Any]) -> dict[str, int]:
    store = shelf.store
    if asked.keys() == {"all"} and asked["all"] is True:
        return {"purged": await store.purge_prefix(b"")}
    if asked.keys() not in ({"url"}, {"prefix"}, {"host"}, {"id"}):
        raise ValueError('send {"all": true}, or an object with one of url, prefix, host and id')
    [(kind, typed)] = asked.items()
    if kind == "id":
        url = await store.url_of(key_of(typed))
        return {"purged": await store.purge(url) if url else 0}
    urls = prefixes_of_host(typed) if kind == "host" else stored_as(shelf, typed)
    if kind == "url":
        urls = {each for url in urls for each in await with_fragments(shelf, url, typed)}
    remove = store.purge if kind == "url" else store.purge_prefix
    return {"purged": sum([await remove(url) for url in urls])}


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
        "by_protocol": b"#" in entry.url,
        "cache_control": stored.headers().values.get(b"cache-control", b"").decode("latin-1"),
        "vary": [name.decode("latin-1") for name in stored.vary],
        "partial": stored.part is not None or held is not None,
    }
