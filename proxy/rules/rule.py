"""One rule as it is written: what it matches, and what it does."""

import re
import tomllib
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from fnmatch import translate
from typing import Any

from proxy.common.values import nearest, parse_duration
from proxy.ecosystems.protocols.known import PROTOCOLS
from proxy.message.errors import BadRequestError
from proxy.message.target import parse_url
from proxy.rules.hosts import HostPattern, parse_host_pattern

Globs = re.Pattern[bytes]

_ANY_HOST = (parse_host_pattern("*"),)


@dataclass(frozen=True)
class Rule:
    """An action that is None is left to later rules."""

    written: Mapping[str, object]
    host: tuple[HostPattern, ...] = _ANY_HOST
    path: Globs | None = None
    user_agent: Globs | None = None
    deny: bool | None = None
    never_cache: bool | None = None
    lifetime: float | None = None
    immutable: bool | None = None
    max_stale: float | None = None
    follow_redirects: bool | None = None
    collapse: bool | None = None
    verify: bool | None = None
    ignore_no_cache: bool | None = None
    optional: bool | None = None
    protocol: str | None = None
    drop_query: Globs | None = None
    same_as: bytes | None = None
    root: bytes = b"/"

    @property
    def decides_freshness(self) -> bool:
        return (self.never_cache, self.lifetime, self.immutable) != (None, None, None)


def _texts(typed: object) -> list[str]:
    items: list[Any] = typed if isinstance(typed, list) else [typed]
    if not items or not all(isinstance(item, str) and item for item in items):
        raise ValueError(f"it must be a text or a list of texts, not {typed!r}")
    return items


def _globs(typed: object) -> Globs:
    return re.compile("|".join(map(translate, _texts(typed))).encode())


def _agents(typed: object) -> Globs:
    """One that starts with ! is an exception to the others, or to all if there are none."""
    texts = _texts(typed)
    exceptions = "".join(f"(?!{translate(text[1:])})" for text in texts if text.startswith("!"))
    wanted = "|".join(translate(text) for text in texts if not text.startswith("!"))
    return re.compile(f"{exceptions}(?:{wanted})".encode())


def _paths(typed: object) -> Globs:
    for text in _texts(typed):
        if not text.startswith(("/", "*")):
            raise ValueError(f"{text!r} must start with / or *")
    return _globs(typed)


def _flag(typed: object) -> bool:
    if not isinstance(typed, bool):
        raise ValueError(f"it must be true or false without quotes, not {typed!r}")
    return typed


def _protocol(typed: object) -> str:
    if not (isinstance(typed, str) and typed in PROTOCOLS):
        raise ValueError(f"it must be one of {', '.join(PROTOCOLS)}, not {typed!r}")
    return typed


def _folder(typed: object) -> bytes:
    if not (isinstance(typed, str) and re.fullmatch(r"/[!-~]*", typed)) or set(typed) & set("?#*"):
        raise ValueError(f"{typed!r} is not a plain path; write it like /debian/")
    return typed.removesuffix("/").encode() + b"/"


def _place(typed: object) -> bytes:
    host, _, path = str(typed).partition("/")
    try:
        if isinstance(typed, str) and "://" not in typed:
            return parse_url(f"http://{host}".encode())[0].authority + _folder(f"/{path}")
    except BadRequestError:
        pass
    raise ValueError(f"write it like deb.debian.org/debian/, with no scheme, not {typed!r}")


_CONDITIONS: dict[str, Callable[[object], Any]] = {
    "host": lambda typed: tuple(map(parse_host_pattern, _texts(typed))),
    "path": _paths,
    "user_agent": _agents,
}
_KEYS = _CONDITIONS | {
    "deny": _flag,
    "never_cache": _flag,
    "lifetime": parse_duration,
    "immutable": _flag,
    "max_stale": parse_duration,
    "follow_redirects": _flag,
    "collapse": _flag,
    "verify": _flag,
    "ignore_no_cache": _flag,
    "optional": _flag,
    "protocol": _protocol,
    "drop_query": _globs,
    "same_as": _place,
    "root": _folder,
}


def parse_rules(typed: object) -> tuple[Rule, ...]:
    """From TOML tables, or from the text within an inline one. Raises ValueError."""
    rules = []
    for number, item in enumerate(typed if isinstance(typed, list | tuple) else [typed], 1):
        try:
            rules += [_parse_rule(item)] if item != "" else []
        except ValueError as error:
            raise ValueError(f"rule {number}: {error}") from None
    return tuple(rules)


def _parse_rule(written: object) -> Rule:
    if isinstance(written, str):
        try:
            written = tomllib.loads(f"rule = {{{written.strip().strip('{}')}}}")["rule"]
        except tomllib.TOMLDecodeError:
            written = None
    if not isinstance(written, dict):
        raise ValueError('write it as a [[rules]] table, or like: host="example.com", deny=true')
    values: dict[str, Any] = {}
    for key, value in written.items():
        if key not in _KEYS:
            raise ValueError(
                f"unknown key {key!r}; did you mean {nearest(key.lower(), _KEYS)!r}? "
                "Other settings must come before the first [[rules]]"
            )
        try:
            values[key] = _KEYS[key](value)
        except ValueError as error:
            raise ValueError(f"{key}: {error}") from None
    if not values.keys() & _CONDITIONS.keys():
        raise ValueError('it needs a host, path or user_agent; host = "*" matches all')
    if not values.keys() - _CONDITIONS.keys():
        raise ValueError("it says what it matches, but not what to do")
    if len(values.keys() & {"never_cache", "lifetime", "immutable"}) > 1:
        raise ValueError("give only one of never_cache, lifetime and immutable")
    if "root" in values and "same_as" not in values:
        raise ValueError("root has a meaning only with same_as")
    return Rule(written, **values)
