"""How far one shadow is ahead of another, and whether that could be luck.

A lead is clear if it is steady from round to round, or if it is wide and spread over many requests.
Rounds alone cannot show the second: a loop brings all its gain in a few of them, and a large cache
has few. Either way it must be worth more than a couple of the largest downloads. Otherwise a
setting that gains a little on many small objects wins before its rare, large losses have shown.
"""

from collections.abc import Sequence
from math import sqrt

import numpy as np
from numpy.typing import NDArray

ROUNDS_IN_A_HALF_LIFE = 32
DECAY = 0.5 ** (1 / ROUNDS_IN_A_HALF_LIFE)
# In standard errors, and as a share of all requests or bytes.
STEADY_ERRORS, STEADY_MARGIN = 2.0, 0.001
WIDE_ERRORS, WIDE_MARGIN = 6.0, 0.02
LARGEST_DOWNLOADS = 2.0


class Lead:
    def __init__(self) -> None:
        self._sum = self._total = self._largest = 0.0
        self._round_squares = self._request_squares = 0.0
        self._this_round = 0.0

    def compare(
        self, weights: NDArray[np.float64], total: float, theirs: Sequence[int], ours: Sequence[int]
    ) -> None:
        """Takes what each sampled request stands for, and the places of both shadows' misses."""
        gains = np.zeros(len(weights))
        gains[theirs] = 1
        gains[ours] -= 1
        gains *= weights
        self._largest = max(self._largest, float(weights.max(initial=0)))
        self._request_squares += float(np.square(gains).sum())
        self._this_round += float(gains.sum())
        self._total += float(total)

    def end_round(self) -> None:
        self._sum = (self._sum + self._this_round) * DECAY
        self._round_squares = (self._round_squares + self._this_round**2) * DECAY**2
        self._request_squares *= DECAY**2
        self._total *= DECAY
        self._largest *= DECAY
        self._this_round = 0.0

    @property
    def margin(self) -> float:
        return self._sum / (self._total or 1)

    @property
    def errors(self) -> float:
        """By requests if the lead is wide, and otherwise by rounds."""
        squares = self._request_squares if self._is_wide else self._round_squares
        return self._sum / (sqrt(squares) or 1)

    @property
    def is_clear(self) -> bool:
        is_steady = self.errors > STEADY_ERRORS and self.margin > STEADY_MARGIN
        return is_steady and self._sum > LARGEST_DOWNLOADS * self._largest

    @property
    def _is_wide(self) -> bool:
        return self.margin > WIDE_MARGIN and self._sum > WIDE_ERRORS * sqrt(self._request_squares)
