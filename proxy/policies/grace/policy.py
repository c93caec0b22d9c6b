"""Evicts by an order, but gives each request a grace: until so much more has been missed."""

from collections.abc import Iterator
from itertools import chain

from proxy.policies.base import TYPICAL_COST, Cost, Key, Policy
from proxy.policies.grace import saved
from proxy.policies.grace.history import AT_ONCE, FAR, History
from proxy.policies.grace.order import MakeOrder, Order
from proxy.policies.grace.records import (
    GHOSTS_PER_OBJECT,
    NO_SLOT,
    NONE,
    REMOVED,
    REPRIEVED,
    TABLE_MASK,
)
from proxy.policies.grace.reprieve import Reprieve
from proxy.policies.grace.terms import Terms

# This bounds the work of `turns_away`. A newcomer that outranks so many is let in.
MAX_COMPARISONS = 4096


class Graced(Policy[Key]):
    def __init__(self, capacity: int, make_order: MakeOrder, grace: float) -> None:
        super().__init__(capacity)
        self._make_order, self._grace = make_order, grace
        self._unit, self._sample, self._count = 1 / max(capacity, 1), 1.0, 0
        self._begin_with(History())

    def __len__(self) -> int:
        return self._count

    def __contains__(self, key: object) -> bool:
        slot = self._tables[hash(key) & TABLE_MASK].get(key)
        return slot is not None and self._is_held[slot] > 0

    def size_of(self, key: Key) -> int:
        return self._records.size[self._tables[hash(key) & TABLE_MASK][key]]

    def accepts(self, size: int) -> bool:
        return size <= self.order.largest

    def access(self, key: Key) -> None:
        records, slot = self._records, self._tables[hash(key) & TABLE_MASK][key]
        size = records.size[slot]
        if was_reprieved := records.flags[slot] & REPRIEVED:
            self._reprieve.take(slot)
        distance = self._history.note(slot, size * self._unit)
        if distance == FAR:
            self._trend.far_hit(self._terms.weight(size * self._unit))
        if was_reprieved:
            self.order.add(slot, size, records.score[slot])
        elif distance != AT_ONCE or not self.order.goes_by_score:
            self.order.lift(slot, size, records.score[slot])

    def turns_away(self, key: Key, size: int, cost: Cost = TYPICAL_COST) -> bool:
        missing, share = self.used + size - self.capacity, size * self._unit
        if missing <= 0 or share <= self._terms.small:
            return False
        distance = self._history.distance(slot := self._records.find(key))
        if self._terms.grace_for(slot, distance, share) != NONE:
            return False
        below = self.order.below(slot, size, self._history.standing(slot, distance))
        for compared, victim in enumerate(chain(self._reprieve.overdue(self._now(size)), below), 1):
            missing -= self._records.size[victim]
            if missing <= 0 or compared == MAX_COMPARISONS:
                return False
        self._records.retire(slot := self._note_miss(key, slot, distance, share))
        self._trend.missed += share if self._terms.fits(share) else 0
        if self.order.counts is not None:
            self.order.counts.add(slot)
        return True

    def admit(self, key: Key, size: int, cost: Cost = TYPICAL_COST) -> list[Key]:
        history, share = self._history, size * self._unit
        too_large = size > self.capacity or size > self.order.largest
        if too_large or (share > self._terms.small and self.turns_away(key, size)):
            return [key]
        victims, now = [], self._now(size)
        while self.used + size > self.capacity:
            victims.append(self._release(self._reprieve.pop_victim(self.order, now, self._count)))
        distance = history.distance(slot := self._records.find(key))
        grace = self._terms.grace_for(slot, distance, share)
        standing = history.standing(slot, distance)
        self._hold(slot := self._note_miss(key, slot, distance, share), size)
        self._records.flags[slot] |= grace
        self._trend.missed += share
        self._reprieve.allow_more()
        self.order.add(slot, size, standing)
        return victims

    def resize(self, key: Key, size: int) -> list[Key]:
        if size > self.capacity or not self.accepts(size):
            self.remove(key)
            return [key]
        self.used += size - self.size_of(key)
        self._records.size[self._records.find(key)] = size
        return self._evict_down_to(self.capacity)

    def remove(self, key: Key) -> None:
        slot, flags = self._records.find(key), self._records.flags
        (self._reprieve.take if flags[slot] & REPRIEVED else self.order.remove)(slot)
        flags[slot] |= REMOVED
        self._release(slot)

    def evict(self) -> Key:
        return self._release(self._reprieve.pop_victim(self.order, self._now(0), self._count))

    def rescale(self, full_capacity: int) -> None:
        super().rescale(full_capacity)
        self._unit = 1 / full_capacity

    def ranking(self) -> Iterator[list[Key]]:
        keys, held = self._records.keys, self._records.held
        for slots in chain(self.order.ranking(), self._reprieve.ranking()):
            yield [keys[slot] for slot in slots if held[slot]]

    def portable_state_of(self, key: Key) -> bytes:
        slot, counts = self._records.find(key), self.order.counts
        count = round(self._history.count(slot)) if counts is None else counts[slot]
        return saved.state_of(self._history, slot, count)

    def restore(self, key: Key, size: int, state: bytes = b"") -> list[Key]:
        if self.used + size > self.capacity or not self.accepts(size):
            return [key]
        self._hold(slot := saved.take_in(self._history, key, state), size)
        self.order.add_lowest(slot, size, state)
        return []

    def learn_from(self, other: Policy[Key]) -> None:
        if isinstance(other, Graced):
            self._begin_with(other._history.as_ghosts())
            if self.order.counts is not None and other.order.counts is not None:
                self.order.counts.copy_from(other.order.counts)

    def see_only(self, share: float) -> None:
        self._sample = share
        if self.order.counts is not None:
            self.order.counts.share = share

    def _begin_with(self, history: History[Key]) -> None:
        self._history, self._records, self._trend = history, history.records, history.trend
        self._tables, self._is_held = history.records.tables, history.records.held
        self._terms = Terms(history, self._grace, self.gauge())
        self._reprieve = Reprieve(history.records, self._terms.end_of_grace)
        self._go_by(self._make_order(history))

    def _go_by(self, order: Order) -> None:
        self.order = self._terms.order = order
        self._ghosts_per_object = GHOSTS_PER_OBJECT
        if order.counts is not None:
            order.counts.objects_when_full = self.gauge()
            self._ghosts_per_object = max(GHOSTS_PER_OBJECT, order.counts.per_object)
        self.see_only(self._sample)

    def _now(self, arriving: int) -> float:
        """The store makes room for arriving bodies by lowering the capacity."""
        return self._terms.now((arriving + self._full_capacity - self.capacity) * self._unit)

    def _note_miss(self, key: Key, slot: int, distance: int, share: float) -> int:
        if slot == NO_SLOT:
            self._records.trim(self._ghosts_per_object * self._count, self._sample)
            return self._history.note_first(key, share)
        self._history.note_miss(slot, distance, share, self._terms.weight(share))
        return slot

    def _hold(self, slot: int, size: int) -> None:
        self._records.held[slot], self._records.size[slot] = True, size
        self.used += size
        self._count += 1

    def _release(self, slot: int) -> Key:
        self.used -= self._records.size[slot]
        self._count -= 1
        self._records.retire(slot)
        key: Key = self._records.keys[slot]
        return key
