"""Cache-Control (RFC 9111 5.2).

Of a repeated directive the first counts, except that field names add up, and a bare `no-cache`
or `private` beats a qualified one. Semicolons and spaces separate directives as commas do, so
that the `private` of a sloppy origin is still seen.
"""

import re
from collections.abc import Mapping
from functools import lru_cache

from proxy.message.headers import TOKEN, Headers, split_tokens

Directives = Mapping[bytes, bytes | None]
"""Lower-case name to unquoted argument, None where there is none."""

MAX_DELTA_SECONDS = 2**31
_DIGITS_OF_MAX = len(str(MAX_DELTA_SECONDS))

_DIRECTIVE = re.compile(rb'(%b)(?:=(?:"((?:[^"\\]|\\.)*)"|(%b)))?' % (TOKEN, TOKEN))
_QUOTED_PAIR = re.compile(rb"\\(.)")
_LONGEST_REMEMBERED = 256
_QUOTE = ord('"')
_TAKE_FIELD_NAMES = (b"no-cache", b"private")


def parse_directives(headers: Headers) -> Directives:
    value = headers.values.get(b"cache-control", b"")
    # Only within quotes does it matter where a line ended.
    if len(value) <= _LONGEST_REMEMBERED and _QUOTE not in value:
        return _remembered(value)
    return _parse(*headers.lines(b"cache-control"))


def _parse(*lines: bytes) -> Directives:
    directives: dict[bytes, bytes | None] = {}
    # Line by line, so that an unclosed quote cannot swallow the next line's directives.
    for line in lines:
        for match in _DIRECTIVE.finditer(line):
            name, quoted, argument = match[1].lower(), match[2], match[3]
            if quoted is not None:
                argument = _QUOTED_PAIR.sub(rb"\1", quoted)
            if name not in directives:
                directives[name] = argument
            elif name in _TAKE_FIELD_NAMES:
                earlier = directives[name]
                directives[name] = earlier + b"," + argument if earlier and argument else None
    return directives


_remembered = lru_cache(maxsize=256)(_parse)


def request_directives(headers: Headers) -> Directives:
    if b"cache-control" in headers.notable:
        return parse_directives(headers)
    if b"pragma" in headers.notable and b"no-cache" in headers.tokens(b"pragma"):
        return {b"no-cache": None}
    return {}


def delta_seconds(value: bytes | None) -> int | None:
    """RFC 9111 1.2.2. None if absent or invalid."""
    if value is None or not value.isdigit():
        return None
    if len(value) < _DIGITS_OF_MAX:
        return int(value)
    # Eleven digits are past the cap already, and int() refuses thousands.
    return min(int(value.lstrip(b"0")[:11] or b"0"), MAX_DELTA_SECONDS)


def named_fields(directives: Directives, name: bytes) -> list[bytes]:
    return split_tokens(directives.get(name) or b"")


def is_unqualified(directives: Directives, name: bytes) -> bool:
    """Whether `no-cache` or `private` is there and covers the whole response."""
    return name in directives and not named_fields(directives, name)
