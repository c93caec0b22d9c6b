"""What is recorded of one request, and Squid's result codes for it."""

from enum import StrEnum

from msgspec import Struct

from proxy.common.values import Hop


class Outcome(StrEnum):
    HIT = "hit"
    """Answered with no request of its own to an origin."""
    REFRESH = "refresh"
    """Answered from the store, after asking the origin."""
    MISS = "miss"
    TUNNEL = "tunnel"
    LOCAL = "local"
    """Refused or answered by the proxy itself."""


class Result(Struct, frozen=True, gc=False):
    code: bytes
    outcome: Outcome


MEM_HIT = Result(b"TCP_MEM_HIT", Outcome.HIT)
HIT = Result(b"TCP_HIT", Outcome.HIT)
CF_HIT = Result(b"TCP_CF_HIT", Outcome.HIT)
IMS_HIT = Result(b"TCP_IMS_HIT", Outcome.HIT)
INM_HIT = Result(b"TCP_INM_HIT", Outcome.HIT)
OFFLINE_HIT = Result(b"TCP_OFFLINE_HIT", Outcome.HIT)
REFRESH_UNMODIFIED = Result(b"TCP_REFRESH_UNMODIFIED", Outcome.REFRESH)
REFRESH_FAIL_OLD = Result(b"TCP_REFRESH_FAIL_OLD", Outcome.REFRESH)
REFRESH_MODIFIED = Result(b"TCP_REFRESH_MODIFIED", Outcome.MISS)
REFRESH_FAIL_ERR = Result(b"TCP_REFRESH_FAIL_ERR", Outcome.MISS)
CLIENT_REFRESH_MISS = Result(b"TCP_CLIENT_REFRESH_MISS", Outcome.MISS)
SWAPFAIL_MISS = Result(b"TCP_SWAPFAIL_MISS", Outcome.MISS)
PARTIAL_MISS = Result(b"TCP_PARTIAL_MISS", Outcome.MISS)
PARTIAL_HIT = Result(b"TCP_PARTIAL_HIT", Outcome.HIT)
"""Never a request's result. It counts the stored bytes of the one above."""
MISS = Result(b"TCP_MISS", Outcome.MISS)
TUNNEL = Result(b"TCP_TUNNEL", Outcome.TUNNEL)
DENIED = Result(b"TCP_DENIED", Outcome.LOCAL)
NONE = Result(b"NONE_NONE", Outcome.LOCAL)
# Counted from the start, so that their metrics exist before the first such request.
RESULTS = (
    *(MEM_HIT, HIT, CF_HIT, IMS_HIT, INM_HIT, REFRESH_UNMODIFIED, REFRESH_FAIL_OLD),
    *(REFRESH_MODIFIED, REFRESH_FAIL_ERR, CLIENT_REFRESH_MISS, SWAPFAIL_MISS, MISS),
    *(PARTIAL_MISS, PARTIAL_HIT, OFFLINE_HIT, TUNNEL, DENIED, NONE),
)

ABORTED = b"_ABORTED"
TIMEDOUT = b"_TIMEDOUT"


class Transaction:
    """What seldom differs from the usual has its value here, so that making one is cheap."""

    suffix = user = host = b""
    from_store = 0
    """Of a partial miss, the bytes sent that were not fetched for it."""
    hop: Hop | None = None
    why_missed: tuple[bytes, bytes] | None = None
    """`fwd` and `detail`, as in Cache-Status."""
    unvalidated_age: float | None = None
    """Of a copy that was sent because its origin could not be asked."""

    def __init__(self, client_ip: bytes, method: bytes, url: bytes, started: float) -> None:
        self.client_ip = client_ip
        self.method = method
        self.url = url
        self.started = started
        self.result = NONE
        self.status = 0
        """0 until a final response has been sent."""
        self.sent = 0
        """Bytes sent to the client, headers included."""
        self.media_type = b""

    @property
    def sent_from_store(self) -> int:
        return min(self.from_store, self.sent)
