"""A key's record between runs: its count, then its score and what is left of its grace."""

import struct
from math import floor, isfinite, log2

from proxy.policies.base import COUNT_BYTES, MORE_THAN_A_COUNT, Key, count_in
from proxy.policies.grace.history import LEVELS_PER_DOUBLING, MAX_COUNT, History
from proxy.policies.grace.records import REPEATED

_REST = struct.Struct(">cff?")


def state_of(history: History[Key], slot: int, count: int) -> bytes:
    records = history.records
    return count.to_bytes(COUNT_BYTES) + _REST.pack(
        MORE_THAN_A_COUNT,
        records.score[slot] - _base(history),
        records.grace_ends[slot] - history.trend.missed,
        records.flags[slot] & REPEATED,
    )


def take_in(history: History[Key], slot: int, state: bytes) -> None:
    """A bare count will do. What the record has already is kept where that is more."""
    records = history.records
    score, repeated = log2(min(count_in(state) or 1, MAX_COUNT)), False
    if len(state) == COUNT_BYTES + _REST.size and state.startswith(MORE_THAN_A_COUNT, COUNT_BYTES):
        _, saved, grace, repeated = _REST.unpack_from(state, COUNT_BYTES)
        if isfinite(saved + grace):
            score = min(saved, log2(MAX_COUNT) + 1)
            ends = history.trend.missed + min(grace, 1)
            records.grace_ends[slot] = max(records.grace_ends[slot], ends)
    records.score[slot] = max(records.score[slot], _base(history) + score)
    records.flags[slot] = records.flags[slot] & REPEATED or REPEATED * repeated


def _base(history: History[Key]) -> float:
    """A whole number of levels, so that keys come back on the levels that they shared."""
    return floor(history.trend.age * LEVELS_PER_DOUBLING) / LEVELS_PER_DOUBLING
