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
    LOOP = "loop"


# RFC 9209 2.3
_ERROR_TYPES = {
    Cause.DNS: b"dns_error",
    Cause.REFUSED: b"connection_refused",
    Cause.UNREACHABLE: b"destination_unavailable",
    Cause.TLS: b"tls_protocol_error",
    Cause.CONNECT_TIMEOUT: b"connection_timeout",
    Cause.RESPONSE_TIMEOUT: b"connection_read_timeout",
    Cause.CLOSED: b"connection_terminated",
    Cause.BAD_RESPONSE: b"http_protocol_error",
    Cause.CUT_SHORT: b"http_response_incomplete",
    Cause.PARENT: b"destination_unavailable",
    Cause.LOOP: b"proxy_loop_detected",
}


class UpstreamError(Exception):
    """The message completes a sentence that begins with the origin's name."""

    def __init__(self, cause: Cause, message: str, error_type: bytes = b"") -> None:
        super().__init__(message)
        self.cause = cause
        self.error_type = error_type or _ERROR_TYPES[cause]

    def copy(self) -> "UpstreamError":
        """To keep. The raised one holds its frames, and so whoever keeps it and their buffers."""
        return UpstreamError(self.cause, str(self), self.error_type)

    @property
    def timed_out(self) -> bool:
        return self.cause in (Cause.CONNECT_TIMEOUT, Cause.RESPONSE_TIMEOUT)


class DestinationDeniedError(OSError):
    """An OSError, so that the dialler goes on to the name's next address."""


class HostDeniedError(DestinationDeniedError):
    """A redirect led to what the rules deny. The argument is its host."""


def silence(seconds: float) -> UpstreamError:
    return UpstreamError(Cause.RESPONSE_TIMEOUT, f"timed out after {seconds:g} seconds of silence")


def connect_failure(error: Exception) -> UpstreamError:
    if isinstance(error, ssl.SSLCertVerificationError):
        message = f"has a TLS certificate that was not accepted: {error.verify_message}"
        return UpstreamError(Cause.TLS, message, b"tls_certificate_error")
    if isinstance(error, ssl.SSLError):
        return UpstreamError(Cause.TLS, f"failed the TLS handshake: {error.reason or error}")
    number = getattr(error, "errno", None)
    if number == errno.ECONNREFUSED:
        return UpstreamError(Cause.REFUSED, "refused the connection")
    if isinstance(error, TimeoutError):
        return UpstreamError(Cause.CONNECT_TIMEOUT, "timed out while being connected to")
    reason = os.strerror(number) if number else str(error) or "the connection was closed"
    return UpstreamError(Cause.UNREACHABLE, f"could not be reached: {reason}")
