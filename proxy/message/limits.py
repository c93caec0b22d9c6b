"""How large a message's head may be."""

from msgspec import Struct


class HeadLimits(Struct, frozen=True, gc=False):
    size: int = 128 * 1024
    fields: int = 1000
    url: int = 64 * 1024


USUAL_LIMITS = HeadLimits()
