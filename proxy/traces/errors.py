"""What reading a trace raises."""

from proxy.traces.skipped import Skipped

_MAX_SHOWN = 300


def shown(line: str) -> str:
    return ascii(line[:_MAX_SHOWN])


class TraceError(Exception):
    """The message names the cause, and the line if there is one."""


class NoRequestsError(TraceError):
    """The lines could be read, but each was skipped."""

    def __init__(self, message: str, skipped: Skipped) -> None:
        super().__init__(message)
        self.skipped = skipped
