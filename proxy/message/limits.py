"""How large a message's head may be."""

from typing import NamedTuple


class HeadLimits(NamedTuple):
    size: int = 128 * 1024
    fields: int = 1000
    url: int = 64 * 1024


USUAL_LIMITS = HeadLimits()
