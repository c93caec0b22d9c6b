"""What a fetch from each origin has cost lately, for the policies that weigh that."""

from collections import OrderedDict

from proxy.policies.base import MIN_BYTES_FOR_BANDWIDTH, SHORTEST_TIME, TYPICAL_COST, Cost

MAX_ORIGINS = 4096
WEIGHT_OF_A_SAMPLE = 1 / 8


class OriginCosts:
    def __init__(self) -> None:
        self._latencies: OrderedDict[bytes, float] = OrderedDict()
        self._bandwidths: OrderedDict[bytes, float] = OrderedDict()

    def measured(self, origin: bytes, latency: float, length: int, transfer: float) -> Cost:
        """Take in one fetch, with its seconds until the header and after. Returns the estimate."""
        _smooth(self._latencies, origin, max(latency, SHORTEST_TIME))
        if length >= MIN_BYTES_FOR_BANDWIDTH:
            _smooth(self._bandwidths, origin, length / max(transfer, SHORTEST_TIME))
        return Cost(self._latencies[origin], self._bandwidths.get(origin, TYPICAL_COST.bandwidth))


def _smooth(means: OrderedDict[bytes, float], origin: bytes, sample: float) -> None:
    mean = means.pop(origin, sample)
    means[origin] = mean + WEIGHT_OF_A_SAMPLE * (sample - mean)
    if len(means) > MAX_ORIGINS:
        means.popitem(last=False)
