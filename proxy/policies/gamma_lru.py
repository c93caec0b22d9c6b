"""γ(S)-LRU on predefined positions (Psounis et al., section 3.4).

The list is cut into blocks of bounded length. Places within a block are exact. Where each block
starts is noted by a survey, made after as many changes as there are blocks, so a jump between
blocks may be off by a fraction of a percent, and the mean cost does not grow with the list.

With one block and no counts, the order is exactly the paper's. With counts that outlive eviction,
an object with f requests enters where f requests would have lifted it, at 1 − (1 − γ)^f, and is
turned away if all that lies below that place would not make room for it.
"""

import sys
from bisect import bisect_right
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from itertools import chain, count, islice
from math import ceil
from typing import Generic

from proxy.policies.base import TYPICAL_COST, Cost, Key, Policy, count_in
from proxy.policies.counts import WindowCounts
from proxy.policies.curves import FlatCurve

MAX_BLOCK = 256
_MIN_CHANGES_BETWEEN_SURVEYS = 32
_TOP = sys.maxsize // 2


@dataclass(slots=True, eq=False)
class _Block(Generic[Key]):
    keys: list[Key]
    """From the bottom up."""
    tags: bytearray
    """A byte of each key's hash. Searching these is far quicker than comparing the keys."""
    start: int


def _height(gamma: float, requests: int) -> float:
    """The share of the list that lies below an object after so many requests."""
    height = 1 - (1 - gamma) ** requests
    # For one request it is γ, which rounding must not change.
    return height if requests > 1 and height > gamma else gamma


class GammaLru(Policy[Key]):
    def __init__(self, capacity: int, curve: FlatCurve, remember: int = 0) -> None:
        """It counts the last `remember` requests for each object that it holds."""
        super().__init__(capacity)
        if remember:
            self.counts = WindowCounts(per_object=remember)
            self.counts.objects_when_full = self.objects_when_full
        self.curve = curve
        self._block_of: dict[Key, _Block[Key]] = {}
        self._blocks = [self._new_block([], bytearray(), 0)]
        self._starts: list[int] = []
        self._survey()

    def accepts(self, size: int) -> bool:
        return size <= self.curve.largest

    def turns_away(self, key: Key, size: int, cost: Cost = TYPICAL_COST) -> bool:
        missing = self.used + size - self.capacity
        if missing <= 0 or self.counts is None:
            return False
        height = _height(self.curve.gamma(size), self.counts[key] + 1)
        bottom_up = chain.from_iterable(block.keys for block in self._blocks)
        for below in islice(bottom_up, ceil(height * len(self._sizes))):
            missing -= self._sizes[below]
            if missing <= 0:
                return False
        self.counts.add(key)
        return True

    def access(self, key: Key) -> None:
        if self.counts is not None:
            self.counts.add(key)
        block = self._block_of[key]
        tags, tag = block.tags, hash(key) & 255
        index = tags.find(tag)
        while block.keys[index] != key:
            index = tags.find(tag, index + 1)
        sizes = self._sizes
        gamma = self.curve.gamma(sizes[key])
        step = ceil(gamma * (len(sizes) - 1 - block.start - index)) if gamma < 1 else _TOP
        if step > 0:
            del block.keys[index], tags[index]
            index += step
            if index <= len(block.keys):
                block.keys.insert(index, key)
                tags.insert(index, tag)
            else:
                # One more, since the blocks above do not know yet that it has left.
                self._place(block.start + index + 1, key)

    def replay(self, keys: Iterable[Key], sizes: Iterable[int]) -> list[int]:
        """With the usual case of `admit` written out, since calls are much of its cost."""
        held, block_of, blocks, starts = self._sizes, self._block_of, self._blocks, self._starts
        access, gamma_of, missed = self.access, self.curve.gamma_of_newcomer, []
        capacity, largest = self.capacity, min(self.capacity, self.curve.largest)
        counts = self.counts
        for place, key, size in zip(count(), keys, sizes):
            if key in held:
                access(key)
                continue
            missed.append(place)
            if size > largest:
                continue
            used, bottom = self.used + size, blocks[0]
            if counts is not None and used > capacity:
                needs_several = not bottom.keys or used - held[bottom.keys[0]] > capacity
                if needs_several and self.turns_away(key, size):
                    continue
            while used > capacity and bottom.keys:
                victim = bottom.keys.pop(0)
                used -= held.pop(victim)
                del block_of[victim], bottom.tags[0]
                self._changes_left -= 1
            if used > capacity or self._changes_left <= 1:
                self.used = used - size
                self._add(key, size, TYPICAL_COST)
                continue
            held[key], self.used, gamma = size, used, gamma_of(size)
            if counts is not None:
                gamma = _height(gamma, counts.add(key))
            position = ceil(gamma * len(held)) - 1 if gamma < 1 else _TOP
            number = bisect_right(starts, position) - 1
            block = block_of[key] = blocks[number]
            position -= block.start
            block.keys.insert(position, key)
            block.tags.insert(position, hash(key) & 255)
            self._changes_left -= 1
            if len(block.keys) > MAX_BLOCK:
                self._split(number)
        return missed

    def ranking(self) -> Iterator[list[Key]]:
        for block in self._blocks[::-1]:
            yield block.keys[::-1]

    def _insert(self, key: Key, size: int, cost: Cost) -> None:
        if self._changes_left <= 0:
            self._survey()
        gamma = self.curve.gamma_of_newcomer(size)
        if self.counts is not None:
            gamma = _height(gamma, self.counts.add(key))
        self._place(ceil(gamma * len(self._sizes)) - 1 if gamma < 1 else _TOP, key)

    def _insert_lowest(self, key: Key, size: int, state: bytes) -> None:
        self.curve.gamma_of_newcomer(size)
        if self.counts is not None:
            self.counts.restore(key, count_in(state))
        self._place(0, key)

    def _delete(self, key: Key) -> None:
        block = self._block_of.pop(key)
        index = block.keys.index(key)
        del block.keys[index], block.tags[index]
        self._changes_left -= 1

    def _pop_victim(self) -> Key:
        block = self._blocks[0]
        while not block.keys:
            del self._blocks[0], self._starts[1]
            block = self._blocks[0]
            block.start = 0
        victim = block.keys[0]
        del block.keys[0], block.tags[0], self._block_of[victim]
        self._changes_left -= 1
        return victim

    def _place(self, position: int, key: Key) -> None:
        number = bisect_right(self._starts, position) - 1
        block = self._block_of[key] = self._blocks[number]
        position -= block.start
        block.keys.insert(position, key)
        block.tags.insert(position, hash(key) & 255)
        if len(block.keys) > MAX_BLOCK:
            self._split(number)
        self._changes_left -= 1
        if self._changes_left <= 0:
            self._survey()

    def _split(self, number: int) -> None:
        block, half = self._blocks[number], MAX_BLOCK // 2
        upper = self._new_block(block.keys[half:], block.tags[half:], block.start + half)
        del block.keys[half:], block.tags[half:]
        if number + 1 < len(self._blocks):
            upper.start = min(upper.start, self._starts[number + 1])
        self._blocks.insert(number + 1, upper)
        self._starts.insert(number + 1, upper.start)

    def _new_block(self, keys: list[Key], tags: bytearray, start: int) -> _Block[Key]:
        block = _Block(keys, tags, start)
        self._block_of.update(dict.fromkeys(keys, block))
        return block

    def _survey(self) -> None:
        """Also merges thin neighbours, which bounds the number of blocks."""
        lower, *others = self._blocks
        blocks, starts, start = [lower], [0], len(lower.keys)
        for block in others:
            if len(lower.keys) + len(block.keys) <= MAX_BLOCK // 2 or not block.keys:
                lower.keys += block.keys
                lower.tags += block.tags
                self._block_of.update(dict.fromkeys(block.keys, lower))
                start += len(block.keys)
                # A ranking that is under way may still hold it.
                block.keys.clear()
            else:
                lower, block.start = block, start
                blocks.append(block)
                starts.append(start)
                start += len(block.keys)
        self._blocks[:], self._starts[:] = blocks, starts
        self._changes_left = _MIN_CHANGES_BETWEEN_SURVEYS + len(blocks)
