"""A list in which a key can be put at any height (Psounis et al., section 3.4).

It is cut into blocks of bounded length. Places within a block are exact. Where each block starts is
noted by a survey, made after as many changes as there are blocks, so a jump between blocks may be
off by a fraction of a percent, and the mean cost does not grow with the list.
"""

import sys
from bisect import bisect_right
from collections.abc import Iterator
from dataclasses import dataclass
from itertools import chain, islice
from math import ceil
from typing import Generic

from proxy.policies.base import Key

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


class Positions(Generic[Key]):
    def __init__(self) -> None:
        self._block_of: dict[Key, _Block[Key]] = {}
        self._blocks = [self._new_block([], bytearray(), 0)]
        self._starts: list[int] = []
        self._survey()

    def insert(self, key: Key, height: float) -> None:
        """That share of the way up."""
        if self._changes_left <= 0:
            self._survey()
        place = ceil(height * (len(self._block_of) + 1)) - 1 if height < 1 else _TOP
        self._place(place, key)

    def add_lowest(self, key: Key) -> None:
        self._place(0, key)

    def lift(self, key: Key, share: float) -> None:
        """By that share of the way to the top."""
        block = self._block_of[key]
        tags, tag = block.tags, hash(key) & 255
        index = tags.find(tag)
        while block.keys[index] != key:
            index = tags.find(tag, index + 1)
        step = ceil(share * (len(self._block_of) - 1 - block.start - index)) if share < 1 else _TOP
        if step > 0:
            del block.keys[index], tags[index]
            index += step
            if index <= len(block.keys):
                block.keys.insert(index, key)
                tags.insert(index, tag)
            else:
                # One more, since the blocks above do not know yet that it has left.
                self._place(block.start + index + 1, key)

    def below(self, height: float) -> Iterator[Key]:
        bottom_up = chain.from_iterable(block.keys for block in self._blocks)
        return islice(bottom_up, ceil(height * len(self._block_of)))

    def ranking(self) -> Iterator[list[Key]]:
        for block in self._blocks[::-1]:
            yield block.keys[::-1]

    def remove(self, key: Key) -> None:
        block = self._block_of.pop(key)
        index = block.keys.index(key)
        del block.keys[index], block.tags[index]
        self._changes_left -= 1

    def pop(self) -> Key:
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
