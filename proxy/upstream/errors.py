"""Why an origin could not be used."""

import errno
import os
import ssl
from enum import StrEnum


class Cause(StrEnum):
    """The value is a metric label and the `detail` in Cache-Status."""

    DNS = "dns"
    REFUSED = "refused"
    UNREACHABLE = "unreachable"
    TLS = "tls"
    CONNECT_TIMEOUT = "connect-timeout"
    RESPONSE_TIMEOUT = "response-timeout"
    CLOSED = "closed"
    BAD_RESPONSE = "bad-response"
    CUT_SHORT = "cut-short"
    PARENT = "parent"


class UpstreamError(Exception):
    """The message completes a sentence that begins with the origin's name."""

    def __init__(self, cause: Cause, message: str) -> None:
        super().__init__(message)
        self.cause = cause

    @property
    def timed_out(self) -> bool:
        return self.cause in (Cause.CONNECT_TIMEOUT, Cause.RESPONSE_TIMEOUT)


class DestinationDeniedError(OSError):
    """An OSError, so that the dialler goes on to the name's next address."""


class HostDeniedError(DestinationDeniedError):
    """A redirect led to what the rules deny. The argument is its host."""


def connect_failure(error: Exception) -> Exception:
    if isinstance(error, DestinationDeniedError):
        return error
    if isinstance(error, ssl.SSLCertVerificationError):
        return UpstreamError(
            Cause.TLS, f"has a TLS certificate that was not accepted: {error.verify_message}"
        )
    if isinstance(error, ssl.SSLError):
        return UpstreamError(Cause.TLS, f"failed the TLS handshake: {error.reason or error}")
    number = getattr(error, "errno", None)
    if number == errno.ECONNREFUSED:
        return UpstreamError(Cause.REFUSED, "refused the connection")
    if isinstance(error, TimeoutError):
        return UpstreamError(Cause.CONNECT_TIMEOUT, "timed out while being connected to")
    reason = os.strerror(number) if number else str(error) or "the connection was closed"
    return UpstreamError(Cause.UNREACHABLE, f"could not be reached: {reason}")
