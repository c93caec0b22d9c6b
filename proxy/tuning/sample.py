"""The keys that shadow caches see: a share of them, by hash, in that share of the capacity.

This is the miniature simulation of Waldspurger et al. (ATC 2017), with one change. A few large
objects can decide a byte hit ratio, and would seldom be sampled or not fit. So a large object is
taken with a chance that grows with its size, and is shrunk to take the same room on average.
"""

from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from proxy.tuning.rows import NO_REFERRER

Rows = NDArray[Any]
"""With `rows.COLUMNS`."""

# An object is large if it would take more than this part of a shadow.
_LARGE = 1 / 128


class Batch(NamedTuple):
    """The sampled rows of a stretch of requests."""

    keys: list[int]
    sizes: list[int]
    weights: NDArray[np.float64]
    """For each key, the requests and the bytes that it stands for."""
    with_pages: list[tuple[int, int, int | None, float]]
    """All the rows, if a shadow follows links."""
    total: NDArray[np.float64]
    """The requests and the bytes of the whole stretch."""


@dataclass(frozen=True)
class Sample:
    share: float
    capacity: int
    """Of the real cache."""

    def batch(self, rows: Rows, with_pages: bool) -> Batch:
        cacheable = rows["size"][rows["size"] >= 0]
        total = np.array([len(cacheable), cacheable.sum(dtype=float)])
        chances = self._chances(rows["size"])
        taken = _positions(rows["key"]) < chances
        rows, chances = rows[taken], chances[taken]
        keys, sizes = rows["key"], rows["size"]
        shrunk = np.where(sizes < 0, sizes, np.ceil(sizes * self.share / chances).astype(np.int64))
        wanted = sizes >= 0
        weights = np.column_stack([1 / chances, sizes / chances])[wanted]
        pages = []
        if with_pages:
            referrers = [
                None if each == NO_REFERRER else each for each in rows["referrer"].tolist()
            ]
            columns = keys.tolist(), shrunk.tolist(), referrers, rows["time"].tolist()
            pages = list(zip(*columns, strict=True))
        return Batch(keys[wanted].tolist(), shrunk[wanted].tolist(), weights, pages, total)

    def real_size(self, shrunk: int) -> int:
        """Or another that any smaller sample treats alike."""
        return round(shrunk / self.share) if shrunk >= self._large else shrunk

    @property
    def _large(self) -> int:
        return max(int(self.capacity * self.share * _LARGE), 1)

    def _chances(self, sizes: NDArray[np.int64]) -> NDArray[np.float64]:
        return np.clip(self.share * sizes / self._large, self.share, 1)


def _positions(keys: NDArray[np.int64]) -> NDArray[np.float64]:
    """A hash from 0 up to 1, the same in every run: SplitMix64's."""
    mixed = keys.astype(np.uint64) + np.uint64(0x9E3779B97F4A7C15)
    mixed = (mixed ^ (mixed >> 30)) * np.uint64(0xBF58476D1CE4E5B9)
    mixed = (mixed ^ (mixed >> 27)) * np.uint64(0x94D049BB133111EB)
    return ((mixed ^ (mixed >> 31)) >> 11) / 2.0**53
