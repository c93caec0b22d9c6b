"""How much more a cache can surely take before any policy would have to choose."""

import numpy as np
from numpy.typing import NDArray

# A policy may refuse an object that takes more of a cache than this.
_LARGE = 1 / 16


class Headroom:
    def __init__(self, capacity: float) -> None:
        self.used = 0.0
        """Each request counts as a new object, until the owner sets the true figure."""
        self._capacity = capacity

    def take(self, sizes: NDArray[np.int64]) -> int:
        """The number of these requests that fit, from the first on."""
        totals = self.used + np.cumsum(sizes, dtype=float)
        fits = (totals <= self._capacity) & (sizes <= _LARGE * self._capacity)
        count = len(sizes) if fits.all() else int(fits.argmin())
        if count:
            self.used = float(totals[count - 1])
        return count
