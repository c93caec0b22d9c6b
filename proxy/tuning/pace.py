"""Keeps the tuner to a small share of a processor: by pauses, and then by a smaller sample."""

CPU_SHARE = 0.03
BURST_SECONDS = 1.0
CALM_SECONDS = 600.0


class Pace:
    def __init__(self, now: float) -> None:
        self.affordable_share = 1.0
        self._credit = BURST_SECONDS
        self._credited_until = self._calm_since = now

    def pause_after(self, cpu_seconds: float, now: float) -> float:
        earned = (now - self._credited_until) * CPU_SHARE
        self._credit = min(self._credit + earned, BURST_SECONDS) - cpu_seconds
        self._credited_until = now
        if now - self._calm_since > CALM_SECONDS:
            self.affordable_share, self._calm_since = min(2 * self.affordable_share, 1.0), now
        return max(-self._credit / CPU_SHARE, 0.0)

    def fell_behind(self, sample_share: float, now: float) -> None:
        self.affordable_share, self._calm_since = sample_share / 2, now
