"""Variants (RFC 9111 4.1).

A variant is named by a digest of the selecting request fields, so a stored response holds no
cookie or credential. Only fields whose syntax is known are normalised: for any other, a change
of case or spacing may matter to the origin.
"""

import re
from functools import lru_cache
from hashlib import blake2b

from proxy.message.headers import Headers, split_tokens

# Case-insensitive lists of weighted tokens, in which order carries no meaning.
_WEIGHTED_LISTS = frozenset({b"accept-charset", b"accept-encoding", b"accept-language"})
_WEIGHT = re.compile(rb"[ \t]*;[ \t]*q=([01])(?:\.([0-9]{0,3}))?\Z")
_MAX_NORMALISED = 512


def vary_names(headers: Headers) -> tuple[bytes, ...]:
    return tuple(sorted(set(headers.tokens(b"vary")))) if b"vary" in headers.values else ()


def variant_of(names: tuple[bytes, ...], request_headers: Headers) -> bytes:
    """Equal for two requests exactly when they match in the named fields. Empty without names."""
    if not names:
        return b""
    lines = []
    for name in names:
        value = request_headers.values.get(name)
        if value is None:
            lines.append(name)
        elif len(value) > _MAX_NORMALISED:
            lines.append(name + b"\r" + value)
        elif name in _WEIGHTED_LISTS:
            lines.append(name + b"\r" + _normalise_weighted_list(value))
        elif name == b"accept" and b'"' not in value:
            lines.append(name + b"\r" + b",".join(map(bytes.strip, value.split(b","))))
        else:
            lines.append(name + b"\r" + value)
    # No name or value can hold CR or LF, so different requests never give the same text.
    return blake2b(b"\n".join(lines), digest_size=20).digest()


@lru_cache(maxsize=256)
def _normalise_weighted_list(value: bytes) -> bytes:
    return b",".join(sorted(_WEIGHT.sub(_plain_weight, member) for member in split_tokens(value)))


def _plain_weight(weight: re.Match[bytes]) -> bytes:
    number = weight[1] + b"." + (weight[2] or b"").rstrip(b"0")
    return b"" if number == b"1." else b";q=" + number
