"""A JSON object on each line, as Caddy, nginx, Traefik and Envoy write them."""

import json
import re
from collections.abc import Sequence
from functools import lru_cache
from typing import Any

import msgspec

from proxy.traces.formats.batch import Format
from proxy.traces.formats.layout import Layout, describe
from proxy.traces.formats.log import Entry, Log
from proxy.traces.formats.names import role_of
from proxy.traces.skipped import OTHER_MESSAGE

_MAX_DEPTH = 4
_ESCAPE = re.compile(r"\\(?:x([0-9A-Fa-f]{2})|.)")


class JsonLog(Log):
    name = "JSON log"
    has_referrers = True

    def __init__(self, has_sizes: bool, has_statuses: bool) -> None:
        self.has_sizes = has_sizes
        self._has_statuses = has_statuses
        self._used: dict[str, str] = {}

    @classmethod
    def detect(cls, sample: Sequence[str], place: int) -> Format | None:
        if not _roles_of_request(sample[place]):
            return None
        roles = set().union(*map(_roles_of_request, sample[place:]))
        return cls("size" in roles, "status" in roles)

    def read(self, text: str) -> Entry | str | None:
        if (fields := _known_fields(text)) is None:
            return None
        layout = _layout_of(tuple(fields))
        if not layout.has_key or (self._has_statuses and "status" not in layout.places):
            return OTHER_MESSAGE
        self._used.update(layout.used)
        return layout.entry(list(fields.values()))

    def columns(self) -> str:
        return describe(self._used)


def decode_object(text: str) -> dict[str, Any] | None:
    if not text.lstrip().startswith("{"):
        return None
    try:
        try:
            record: dict[str, Any] = msgspec.json.decode(text)
        except (msgspec.DecodeError, UnicodeError):
            # nginx passes on bytes that are not UTF-8, and writes \x22 without `escape=json`.
            mended = _ESCAPE.sub(lambda match: rf"\u00{match[1]}" if match[1] else match[0], text)
            record = json.loads(mended, strict=False)
    except (ValueError, RecursionError):
        return None
    return record


@lru_cache(maxsize=256)
def _layout_of(names: tuple[str, ...]) -> Layout:
    return Layout(names)


def _roles_of_request(text: str) -> set[str]:
    """None for a server's other messages."""
    layout = _layout_of(tuple(_known_fields(text) or ()))
    roles = set(layout.places)
    return roles if layout.has_key and roles & {"status", "size"} else set()


def _known_fields(text: str) -> dict[str, str] | None:
    if (record := decode_object(text)) is None:
        return None
    fields: dict[str, str] = {}
    _flatten(record, "", fields, _MAX_DEPTH)
    return fields


def _flatten(record: dict[str, Any], prefix: str, fields: dict[str, str], depth: int) -> None:
    for name, value in record.items():
        if type(value) is dict:
            if depth:
                _flatten(value, f"{prefix}{name}.", fields, depth - 1)
        elif role_of(name := prefix + name):
            # Caddy gives each header as a list.
            first = value[0] if type(value) is list and value else value
            fields[name] = str(first).strip() if type(first) in (str, int, float) else ""
