"""A key's record between runs: its count, its score, and how far it is into which grace."""

import struct
from math import floor, isfinite, log2

from proxy.policies.base import COUNT_BYTES, MORE_THAN_A_COUNT, Key, count_in, is_portable
from proxy.policies.grace.history import LEVELS_PER_DOUBLING, MAX_COUNT, History
from proxy.policies.grace.records import GRACE, NEVER, NO_EPOCH, NO_SLOT, NONE, REPEATED

_REST = struct.Struct(">cffB")


def state_of(history: History[Key], slot: int, count: int) -> bytes:
    records = history.records
    return count.to_bytes(COUNT_BYTES) + _REST.pack(
        MORE_THAN_A_COUNT,
        records.score[slot] - _base(history),
        history.trend.missed - records.asked_at[slot],
        records.flags[slot] & (GRACE | REPEATED),
    )


def take_in(history: History[Key], key: Key, state: bytes) -> int:
    """Gives the slot. A bare count will do. A request of this run is not undone."""
    records = history.records
    score, since, flags = log2(min(count_in(state) or 1, MAX_COUNT)), -NEVER, NONE
    if len(state) > COUNT_BYTES and is_portable(state):
        _, *saved = _REST.unpack_from(state, COUNT_BYTES)
        if isfinite(sum(saved)) and saved[0] < log2(2 * MAX_COUNT) and saved[2] & GRACE <= NONE:
            score, since, flags = saved
    score += _base(history)
    if (slot := records.find(key)) == NO_SLOT:
        slot = records.add(key)
        records.score[slot], records.asked_at[slot] = score, history.trend.missed - since
        records.epoch[slot], records.flags[slot] = NO_EPOCH, flags
    else:
        records.revive(slot)
        records.score[slot] = max(records.score[slot], score)
    records.flags[slot] &= GRACE | REPEATED
    return slot


def _base(history: History[Key]) -> float:
    """A whole number of levels, so that keys come back on the levels that they shared."""
    return floor(history.trend.age * LEVELS_PER_DOUBLING) / LEVELS_PER_DOUBLING
