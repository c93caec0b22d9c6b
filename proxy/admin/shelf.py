"""A store as the admin sees it, and how its objects are named. A mistake raises ValueError."""

import re
from collections.abc import Callable
from typing import NamedTuple
from urllib.parse import quote

from proxy.fetching.vouching.names import keys_behind
from proxy.fetching.vouching.notes import Notes
from proxy.message.errors import BadRequestError
from proxy.message.headers import Headers
from proxy.message.request import Request
from proxy.message.target import parse_url, rooted
from proxy.observe.activity import Activity
from proxy.observe.log_format import printable_url
from proxy.rules.rulebook import Rulebook
from proxy.settings.schema import Settings
from proxy.store.base import Store
from proxy.store.keys import KEY_SIZES

_PRINTABLE = bytes(range(0x21, 0x7F))
# A protocol's keys have a fragment. This one is for content whose URL says all.
_CONTENT = b"#content"


class Shelf(NamedTuple):
    """A store, and the terms on which it is used."""

    store: Store
    activity: Activity
    clock: Callable[[], float]
    settings: Settings
    rules: Rulebook


def spellings(typed: object) -> list[Request]:
    """As it is typed, and as most clients would send it."""
    try:
        origin, path = parse_url(str(typed).strip().encode())
    except (BadRequestError, UnicodeError):
        raise ValueError("write the URL in full, like http://example.com/a") from None
    paths = dict.fromkeys([rooted(path), quote(rooted(path), _PRINTABLE).encode()])
    return [Request(b"GET", origin, each, origin.prefix + each, Headers([])) for each in paths]


def stored_as(shelf: Shelf, typed: object) -> set[bytes]:
    """All that a URL, or the start of one, may be stored under."""
    requests = spellings(typed)
    requests += filter(None, map(shelf.rules.apply, requests.copy()))
    return {request.url for request in requests}


async def with_fragments(shelf: Shelf, url: bytes, typed: object) -> list[bytes]:
    """The URL, and where a protocol would keep what `shown_url` shows as `typed`."""
    fragment = str(typed).strip().partition("#")[2].encode(errors="replace")
    if fragment:
        return [url, url + b"#" + fragment]
    return [url, *await keys_behind(Notes(shelf.store, shelf.clock), url), url + _CONTENT]


def shown_url(url: bytes, with_query: bool) -> bytes:
    return printable_url(url.removesuffix(_CONTENT), with_query)


def prefixes_of_host(typed: object) -> set[bytes]:
    host = str(typed).strip().lower()
    if not re.fullmatch(r"[a-z0-9_.:\[\]-]{1,300}", host):
        raise ValueError("write the host as `list` shows it, like example.com or example.com:8080")
    return {f"{scheme}://{host}/".encode() for scheme in ("http", "https")}


def key_of(typed: object) -> bytes:
    text = str(typed).strip().lower()
    if not re.fullmatch(r"[0-9a-f]+", text) or len(text) / 2 not in KEY_SIZES:
        raise ValueError("write the id in full, as `list` shows it")
    return bytes.fromhex(text)
