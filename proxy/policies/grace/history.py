"""Turns each request into a score for its key, and news of the trend.

A score is log₂ of the key's aged count plus the age at its last request. So scores compare as aged
counts do, and none has to be touched as time passes. Shares and clocks count in capacities.
"""

from copy import copy
from math import log2
from typing import Generic

from proxy.policies.base import Key
from proxy.policies.grace.records import NO_EPOCH, NO_SLOT, REMOVED, REPEATED, Records
from proxy.policies.grace.trend import LOOPING_BELOW, REUSE_WEIGHT, Trend
from proxy.policies.grace.yardstick import Yardstick

LEVELS_PER_DOUBLING = 8
MAX_COUNT = 1024.0
# A repeat within this much of missed bytes is part of a burst, and says little of popularity.
# Further repeats with no miss at all between them come at once, and say nothing.
BURST = 0.1
COUNT_IN_A_BURST = 0.2

NEW, AT_ONCE, NEAR, FAR = range(4)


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

    def note(self, slot: int, share: float) -> int:
        """Count a request, with a full grace. Gives its distance: AT_ONCE, NEAR or FAR."""
        records, yardstick, trend = self.records, self.yardstick, self.trend
        epoch, since = records.epoch[slot], trend.missed - records.asked_at[slot]
        is_far = epoch < yardstick.horizon
        if epoch != yardstick.epoch:
            records.epoch[slot] = yardstick.renew(epoch, share)
        if is_far:
            records.flags[slot], distance, worth = 0, FAR, 1.0
        else:
            if trend.reuse < 1.0:
                trend.reuse = min(trend.reuse + REUSE_WEIGHT * share, 1.0)
            if since == 0.0 and records.flags[slot] == REPEATED:
                return AT_ONCE
            records.flags[slot], distance = REPEATED, NEAR
            worth = COUNT_IN_A_BURST if since < BURST else 1.0
        records.asked_at[slot] = trend.missed
        age = trend.age
        count = 2.0 ** (records.score[slot] - age) + worth
        records.score[slot] = age + log2(count if count < MAX_COUNT else MAX_COUNT)
        return distance

    def note_first(self, key: Key, share: float) -> int:
        """`note_miss` for a key that has no slot. Gives its new one."""
        records, trend = self.records, self.trend
        slot = records.add(key)
        trend.reuse = trend.reuse - share if trend.reuse > share else 0.0
        records.epoch[slot] = self.yardstick.renew(NO_EPOCH, share)
        records.score[slot], records.asked_at[slot] = trend.age, trend.missed
        records.flags[slot] = 0
        return slot

    def note_miss(self, slot: int, distance: int, share: float, weight: float) -> None:
        self.records.revive(slot)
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
