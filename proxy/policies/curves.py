"""The curves γ(S): how far up the list a request moves an object of S bytes."""

from math import inf

DEFAULT_GAMMA = 0.1
DEFAULT_SIZE_EXPONENT = 0.25
MEDIAN_WINDOW = 255

KB = 1024


class FlatCurve:
    """The same γ for every size."""

    largest: float = inf
    """Nothing larger is held."""
    exponent = 0.0

    def __init__(self, gamma: float = DEFAULT_GAMMA) -> None:
        self.base = gamma

    def gamma_of_newcomer(self, size: int) -> float:
        """A curve may learn from the sizes that are admitted."""
        return self.gamma(size)

    def gamma(self, size: int) -> float:
        return self.base


class PaperCurve(FlatCurve):
    """Section 3.4 of Psounis et al., scaled so that γ(30 KB) is the given γ.

    Twice γ up to 1 KB, then a line down to γ at 30 KB, then a parabola down to half γ at 250 KB.
    """

    largest = 250 * KB

    def gamma(self, size: int) -> float:
        if size <= 30 * KB:
            scale = 2 - max(size - KB, 0) / (29 * KB)
        else:
            scale = 1 - ((size - 30 * KB) / (220 * KB)) ** 2 / 2
        return min(self.base * scale, 1.0)


class PowerCurve(FlatCurve):
    """γ(S) = γ₀ · (S / median)^−e, with the median size of recently admitted objects."""

    def __init__(
        self, gamma: float = DEFAULT_GAMMA, exponent: float = DEFAULT_SIZE_EXPONENT
    ) -> None:
        super().__init__(gamma)
        self.exponent = exponent
        self._sizes: list[int] = []
        self._sizes_wanted = 1
        self._median = 1

    def gamma_of_newcomer(self, size: int) -> float:
        sizes = self._sizes
        sizes.append(size)
        if len(sizes) == self._sizes_wanted:
            self._median = sorted(sizes)[len(sizes) // 2] or 1
            # The first batches are short, so that a new cache soon has a median.
            self._sizes_wanted = min(2 * len(sizes) + 1, MEDIAN_WINDOW)
            sizes.clear()
        return self.gamma(size)

    def gamma(self, size: int) -> float:
        gamma: float = self.base * (self._median / (size or 1)) ** self.exponent
        return gamma if gamma < 1.0 else 1.0
