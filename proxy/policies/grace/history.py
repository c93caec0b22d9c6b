"""Turns each request into a score for its key, and news of the trend.

A score is log₂ of the key's aged count plus the age at its last request. So scores compare as aged
counts do, and none has to be touched as time passes. Shares and clocks count in capacities.
"""

from copy import copy
from math import log2
from typing import Generic

from proxy.policies.base import Key
from proxy.policies.grace.records import NO_SLOT, REMOVED, REPEATED, Records
from proxy.policies.grace.trend import LOOPING_BELOW, REUSE_WEIGHT, Trend
from proxy.policies.grace.yardstick import Yardstick

LEVELS_PER_DOUBLING = 8
MAX_COUNT = 1024.0
# A repeat within this much of missed bytes is part of a burst, and says little of popularity.
BURST = 0.1
COUNT_IN_A_BURST = 0.2

NEW, NEAR, FAR = range(3)


class History(Generic[Key]):
    def __init__(self) -> None:
        self.records: Records[Key] = Records()
        self.yardstick = Yardstick()
        self.trend = Trend()

    def distance(self, slot: int) -> int:
        """Of a request for a key that is not held."""
        if slot == NO_SLOT or self.records.flags[slot] & REMOVED:
            return NEW
        return NEAR if self.records.epoch[slot] >= self.yardstick.horizon else FAR

    def standing(self, slot: int, distance: int) -> float:
        """The score with which a key that is not held would come in."""
        trend = self.trend
        if slot == NO_SLOT:
            return trend.age
        # In a loop, those that are held have yet to get this pass's request. If it counted for
        # the newcomer, each would be evicted just before its turn.
        if distance == FAR and trend.reuse < LOOPING_BELOW:
            return self.records.score[slot] - 1 / LEVELS_PER_DOUBLING
        in_burst = distance == NEAR and trend.missed - self.records.asked_at[slot] < BURST
        return trend.age + log2(self.count(slot) + (COUNT_IN_A_BURST if in_burst else 1))

    def note(self, slot: int, share: float) -> bool:
        """Count a request, and say whether it was near."""
        records, yardstick, trend = self.records, self.yardstick, self.trend
        epoch, age = records.epoch[slot], trend.age
        is_near = epoch >= yardstick.horizon
        if epoch != yardstick.epoch:
            records.epoch[slot] = yardstick.renew(epoch, share)
        count = 2.0 ** (records.score[slot] - age)
        if is_near:
            count += COUNT_IN_A_BURST if trend.missed - records.asked_at[slot] < BURST else 1.0
            if trend.reuse < 1.0:
                trend.reuse = min(trend.reuse + REUSE_WEIGHT * share, 1.0)
            records.flags[slot] = REPEATED
        else:
            count += 1.0
            records.flags[slot] = 0
        records.score[slot] = age + log2(count if count < MAX_COUNT else MAX_COUNT)
        records.asked_at[slot] = trend.missed
        return is_near

    def note_miss(self, slot: int, distance: int, share: float, weight: float) -> None:
        trend = self.trend
        if distance == NEAR:
            trend.near_miss(weight)
        else:
            trend.reuse = trend.reuse - share if trend.reuse > share else 0.0
            if distance == FAR:
                trend.far_miss(weight)
        self.note(slot, share)

    def count(self, slot: int) -> float:
        count: float = 2.0 ** (self.records.score[slot] - self.trend.age)
        return count

    def as_ghosts(self) -> "History[Key]":
        twin = copy(self)
        twin.records, twin.yardstick = self.records.as_ghosts(), self.yardstick.copy()
        twin.trend = copy(self.trend)
        return twin
