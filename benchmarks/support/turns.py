"""Proxies take turns on one core, so that a change in the machine's speed falls on all alike."""

import signal
from typing import NamedTuple


class Turn(NamedTuple):
    sent: int
    answers: int
    """Fewer than were sent, by those under way at the end."""
    seconds: float
    p99: float | None = None
    longest: float | None = None
    """Both are waits, in milliseconds."""

    @property
    def rate(self):
        return self.answers / self.seconds


def take_turns(proxies, rounds, turn_of):
    """Those that wait are stopped. Every other round is in reverse, so none is always first."""
    for proxy in proxies.values():
        proxy.tell(signal.SIGSTOP)
    turns = {name: [] for name in proxies}
    for number in range(rounds):
        for name in reversed(proxies) if number % 2 else proxies:
            proxies[name].tell(signal.SIGCONT)
            turns[name].append(turn_of(proxies[name]))
            proxies[name].tell(signal.SIGSTOP)
    for proxy in proxies.values():
        proxy.tell(signal.SIGCONT)
    return turns
