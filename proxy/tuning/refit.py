"""Fits the request model and the locality exponents to the latest requests."""

import numpy as np
from numpy.typing import NDArray

from proxy.model.locality import distance_histograms, zipf_exponent
from proxy.tuning.report import FitOutcome, Model, Refit

WINDOW = 65_536
MIN_REQUESTS = 1024
MIN_OBJECTS = 16
# Beyond these, nearly every request repeats a recent one, or none does.
_LOWEST_BETA = 0.01
_HIGHEST_BETA = 0.99


class RecentRequests:
    def __init__(self) -> None:
        self._ring = np.zeros(WINDOW, np.int64)
        self._seen = 0

    def add(self, keys: NDArray[np.int64]) -> None:
        keys = keys[-WINDOW:]
        self._ring.put(np.arange(self._seen, self._seen + len(keys)) % WINDOW, keys)
        self._seen += len(keys)

    def in_order(self) -> NDArray[np.int64]:
        return np.roll(self._ring, -self._seen)[-min(self._seen, WINDOW) or WINDOW :]


def refit(requests: NDArray[np.int64]) -> tuple[Refit, Model | None]:
    """There is no model if it would be of no use."""
    _, numbers, counts = np.unique(requests, return_inverse=True, return_counts=True)
    seen = f"{len(requests):,} requests for {len(counts):,} objects"
    if len(requests) < MIN_REQUESTS or len(counts) < MIN_OBJECTS:
        needed = f"a fit takes {MIN_REQUESTS:,} for {MIN_OBJECTS}"
        return Refit(FitOutcome.TOO_LITTLE_DATA, f"{seen}; {needed}"), None
    if np.count_nonzero(counts > 1) < MIN_OBJECTS:
        return Refit(FitOutcome.DEGENERATE, f"{seen}, hardly any of which recurs"), None
    # SciPy is slow to import and large, so it waits until there is something to fit.
    from proxy.model.request_model import fit_request_model

    keys = numbers.astype(np.int32)
    fitted = fit_request_model(keys)
    if not fitted.beta >= _LOWEST_BETA:
        return Refit(FitOutcome.DEGENERATE, f"{seen}, which go round in a cycle"), None
    model = Model(
        requests=len(keys),
        h=fitted.h,
        beta=fitted.beta,
        alpha=fitted.alpha.tolist(),
        zipf_exponent=zipf_exponent(counts),
        correlation_exponent=distance_histograms(keys).exponent(len(keys)),
    )
    if model.h == 1 and model.beta > _HIGHEST_BETA:
        return Refit(FitOutcome.UNCORRELATED, f"{seen} show no history to propose a γ by"), model
    return Refit(FitOutcome.FITTED, f"{seen} give h = {model.h}, β = {model.beta:.3f}"), model
