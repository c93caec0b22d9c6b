"""A stored response with its body, and the choice among those of one URL."""

from collections.abc import Sequence
from dataclasses import dataclass, field

from proxy.caching.answer import answer, covers
from proxy.caching.stored import StoredResponse
from proxy.caching.vary import variant_of
from proxy.common.values import Address
from proxy.message.request import Request
from proxy.store.body import Body
from proxy.store.partial.body import PartialBody

# Python objects and table slots, in the store and the policy: see benchmarks/accounting.py.
ENTRY_OVERHEAD = 1400
VARIANT_OVERHEAD = 300
VARY_NAME_OVERHEAD = 100


@dataclass(slots=True, eq=False, weakref_slot=True)
class Entry:
    """Only `counted` ever changes."""

    url: bytes
    key: bytes
    """Names one variant or part of one URL, also to the policy."""
    response: StoredResponse
    body: Body
    source: Address
    """Where it was fetched from, so that a hit obeys the same access rules as a miss."""
    counted: int = field(default=0, init=False)
    """The bytes that the memory tier above a disk has counted for it."""


def select(variants: Sequence[Entry], request: Request, now: float) -> Entry | None:
    """The first variant that the request matches, and of its parts one that covers the request."""
    names: tuple[bytes, ...] = ()
    variant = b""
    other_part = None
    for entry in variants:
        response = entry.response
        if response.vary != names:
            names = response.vary
            variant = variant_of(names, request.headers)
        if response.variant == variant:
            if response.part is None or covers(request, response, now):
                return entry
            other_part = other_part or entry
    return other_part


def gaps_for(entry: Entry, request: Request, now: float) -> list[range]:
    """The bytes that the answer to this request needs, and a partial body lacks."""
    body = entry.body
    if not isinstance(body, PartialBody):
        return []
    pieces = answer(request, entry.response, body.length, now).pieces
    return [gap for piece in pieces if isinstance(piece, range) for gap in body.held.gaps(piece)]


def size_in_memory(url: bytes, response: StoredResponse, body_length: int) -> int:
    size = ENTRY_OVERHEAD + len(url) + len(response.head) + len(response.media_type) + body_length
    if response.vary or response.part:
        size += VARIANT_OVERHEAD + sum(VARY_NAME_OVERHEAD + len(name) for name in response.vary)
    return size
