"""The correlation exponent (Jin and Bestavros, section 5).

Among equally popular objects, the chance that the next request comes after t others goes as t^−β.
Objects are classed by the octave of their count so far, and distances by their octave too.
"""

from collections import Counter
from math import log
from statistics import linear_regression

MAX_DISTANCE = 100_000
CLASSES_IN_THE_FIT = 4
MIN_SAMPLES_IN_A_BIN = 8
MIN_BINS = 3
# A distance near the mean for its class is shaped by popularity and by the end of the trace.
_MEAN_DISTANCE_OVER_LONGEST = 4


class DistanceHistograms:
    def __init__(self) -> None:
        self.samples: Counter[tuple[int, int]] = Counter()
        """By the bit lengths of the count and of the distance."""

    def exponent(self, span: int) -> float | None:
        """The mean over the least popular classes, in a stream of `span` requests so far."""
        slopes: list[float] = []
        weights = []
        for popularity in sorted({popularity for popularity, _ in self.samples}):
            longest = min(MAX_DISTANCE, span / 2**popularity / _MEAN_DISTANCE_OVER_LONGEST)
            bins = {
                octave: count
                for (other, octave), count in self.samples.items()
                if other == popularity and 2**octave <= longest and count >= MIN_SAMPLES_IN_A_BIN
            }
            if len(bins) >= MIN_BINS and len(slopes) < CLASSES_IN_THE_FIT:
                slopes.append(_slope(bins))
                weights.append(sum(bins.values()))
        if not slopes:
            return None
        return -sum(s * w for s, w in zip(slopes, weights, strict=True)) / sum(weights)


def middle_of(octave: int) -> float:
    """The geometric middle of the distances with this bit length."""
    return float((2 ** (octave - 1) * (2**octave - 1)) ** 0.5)


def _slope(bins: dict[int, int]) -> float:
    distances = [log(middle_of(octave)) for octave in bins]
    densities = [log(count / 2 ** (octave - 1)) for octave, count in bins.items()]
    return linear_regression(distances, densities).slope
