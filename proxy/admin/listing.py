"""What is stored: the largest objects a page at a time with the space by host, or all of them.

Each answer takes one pass over the store and bounded memory. A mistake raises ValueError.
"""

import re
from collections.abc import AsyncGenerator, Callable, Mapping
from contextlib import aclosing
from heapq import heappush, heappushpop, nlargest
from typing import Any

import msgspec

from proxy.admin.shelf import Shelf, prefixes_of_host, shown_url, stored_as
from proxy.fetching.vouching.notes import NOTE_MEDIA_TYPE
from proxy.observe.log_format import printable_url
from proxy.store.inventory import Item

USUAL_PAGE, LARGEST_PAGE = 100, 1000
MOST_HOSTS, HOSTS_COUNTED = 1000, 10_000
SECONDS_TO_TAKE_LINES = 60
_MAX_MEDIA_TYPE = 200
_MAX_WORDS, _MAX_SEARCH = 8, 1000
_FILTERS = ("prefix", "host", "search")

Asked = Mapping[str, object]
Place = tuple[int, bytes]
"""An object's size and key, by which they are ordered."""


class Selection:
    """The objects that all of the given filters let through. Protocols' notes are only counted."""

    def __init__(self, shelf: Shelf, asked: Asked) -> None:
        if unknown := asked.keys() - {*_FILTERS, "limit", "after"}:
            raise ValueError(f"{min(unknown)[:50]!r} is none of prefix, host, search, limit, after")
        self.notes = {"count": 0, "bytes": 0}
        self._shelf, self._with_query = shelf, shelf.settings.log_query
        prefix, host, search = (asked.get(name) for name in _FILTERS)
        self._prefixes = tuple(stored_as(shelf, prefix) if prefix else [b""])
        if not self._with_query and any(each.partition(b"?")[2] for each in self._prefixes):
            raise ValueError("queries are hidden, so end the prefix at its ?, or set log_query")
        self._hosts = tuple(prefixes_of_host(host) if host else [b""])
        words = str(search or "").encode(errors="replace")
        if len(words) > _MAX_SEARCH or len(words.split()) > _MAX_WORDS:
            raise ValueError(f"search for up to {_MAX_WORDS} words, of {_MAX_SEARCH} bytes in all")
        self._words = [printable_url(word, with_query=True).lower() for word in words.split()]

    async def steps(self) -> AsyncGenerator[list[Item]]:
        has_prefix = self._prefixes != (b"",)
        walk = self._shelf.store.inventory.walk(self._prefixes if has_prefix else self._hosts)
        async with aclosing(walk):
            async for items in walk:
                if has_prefix:
                    items = [item for item in items if item.url.startswith(self._hosts)]
                if self._words:
                    items = list(filter(self._has_words, items))
                yield [i for i in items if i.media_type != NOTE_MEDIA_TYPE or not self._is_note(i)]

    def as_json(self, item: Item) -> dict[str, Any]:
        return {
            "url": shown_url(item.url, self._with_query).decode(),
            "bytes": item.held,
            "total_bytes": item.total,
            "host": _shown(_host_of(item.url)),
            "status": item.status,
            "media_type": _shown(item.media_type[:_MAX_MEDIA_TYPE]),
            "age": max(int(self._shelf.clock() - item.born), 0),
            "id": item.key.hex(),
        }

    def _is_note(self, item: Item) -> bool:
        """And counts it. An origin can send their media type, but no request has a fragment."""
        if is_note := b"#" in item.url:
            self.notes["count"] += 1
            self.notes["bytes"] += item.held
        return is_note

    def _has_words(self, item: Item) -> bool:
        """What is hidden is not searched, or it could be found out letter by letter."""
        return all(map(shown_url(item.url, self._with_query).lower().__contains__, self._words))


async def all_lines(selection: Selection) -> AsyncGenerator[bytes]:
    """In no order, a line of JSON for each object. A piece may be empty."""
    encode_lines = msgspec.json.Encoder().encode_lines
    async with aclosing(selection.steps()) as steps:
        async for items in steps:
            yield encode_lines(map(selection.as_json, items))


async def page(shelf: Shelf, asked: Asked, check_wanted: Callable[[], None]) -> dict[str, Any]:
    """`check_wanted` raises if whoever asked has left."""
    selection, hosts = Selection(shelf, asked), _Hosts()
    largest = _Largest(_limit_in(asked), _place_in(asked))
    async with aclosing(selection.steps()) as steps:
        async for items in steps:
            check_wanted()
            hosts.add(items)
            largest.add(items)
    items = largest.in_order()
    is_last = largest.candidates == len(items) or not items
    return {
        "objects": list(map(selection.as_json, items)),
        "next": None if is_last else f"{items[-1].held}-{items[-1].key.hex()}",
        **hosts.as_json(),
        "notes": selection.notes,
    }


class _Largest:
    def __init__(self, limit: int, below: Place | None) -> None:
        self.candidates = 0
        self._limit, self._below = limit, below
        self._heap: list[tuple[Place, Item]] = []

    def add(self, items: list[Item]) -> None:
        heap = self._heap
        for item in items:
            place = item.held, item.key
            if self._below is None or place < self._below:
                self.candidates += 1
                (heappush if len(heap) < self._limit else heappushpop)(heap, (place, item))

    def in_order(self) -> list[Item]:
        return [item for _, item in sorted(self._heap, reverse=True)]


class _Hosts:
    def __init__(self) -> None:
        self._count = self._bytes = 0
        self._is_exact = True
        self._tallies: dict[bytes, list[int]] = {}
        """The bytes and the objects of each."""

    def add(self, items: list[Item]) -> None:
        self._count += len(items)
        for item in items:
            self._bytes += item.held
            if tally := self._tallies.get(host := _host_of(item.url)):
                tally[0] += item.held
                tally[1] += 1
            else:
                self._tallies[host] = [item.held, 1]
        if len(self._tallies) > HOSTS_COUNTED:
            by_size = sorted(self._tallies.items(), key=lambda pair: -pair[1][0])
            self._tallies, self._is_exact = dict(by_size[: HOSTS_COUNTED // 2]), False

    def as_json(self) -> dict[str, Any]:
        largest = nlargest(MOST_HOSTS, self._tallies.items(), key=lambda pair: pair[1])
        return {
            "count": self._count,
            "bytes": self._bytes,
            "hosts": [
                {"host": _shown(host), "bytes": size, "count": count}
                for host, (size, count) in largest
            ],
            "hosts_exact": self._is_exact,
        }


def _host_of(url: bytes) -> bytes:
    return url.partition(b"//")[2].partition(b"/")[0]


def _shown(text: bytes) -> str:
    return printable_url(text, with_query=True).decode()


def _limit_in(asked: Asked) -> int:
    typed = str(asked.get("limit", USUAL_PAGE))
    if not re.fullmatch(r"[0-9]{1,4}", typed) or int(typed) > LARGEST_PAGE:
        raise ValueError(f"limit must be a number from 0 to {LARGEST_PAGE}")
    return int(typed)


def _place_in(asked: Asked) -> Place | None:
    if not (typed := asked.get("after")):
        return None
    if not (match := re.fullmatch(r"([0-9]{1,20})-((?:[0-9a-f]{2}){1,64})", str(typed))):
        raise ValueError("after must be the `next` of the page before")
    return int(match[1]), bytes.fromhex(match[2])
