"""Whether a variant that a request does not select would do for it, when no other is to be had.

Package managers spell Accept differently, but name the same types. A wildcard says too little, and
so does plain JSON, which a registry may use for both a full document and an abbreviated one.
"""

import re

from proxy.caching.stored import StoredResponse
from proxy.message.request import Request

_NEGOTIATED = frozenset({b"accept", b"accept-encoding"})
_REFUSED = re.compile(rb";\s*q=0(?:\.0*)?\s*(?:;|$)")


def may_substitute(request: Request, stored: StoredResponse) -> bool:
    if stored.status != 200 or stored.part or not _NEGOTIATED.issuperset(stored.vary):
        return False
    if stored.had_credentials or stored.may_be_personal:
        return False
    codings = set(stored.headers().tokens(b"content-encoding")) - {b"identity"}
    if not codings <= _named(request, b"accept-encoding"):
        return False
    types = _named(request, b"accept") - {b"application/json"}
    return b"accept" not in stored.vary or stored.media_type.lower() in types


def _named(request: Request, field: bytes) -> set[bytes]:
    members = request.headers.tokens(field)
    return {each.partition(b";")[0].strip() for each in members if not _REFUSED.search(each)}
