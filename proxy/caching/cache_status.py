"""This cache's line of the Cache-Status field (RFC 9211)."""

from math import floor

from proxy.caching.decision import Decision

_START = b"Cache-Status: gammaproxy"
_FRESH_HIT = _START + b"; hit; ttl=%d\r\n"


def hit(decision: Decision, ttl: float) -> bytes:
    if decision.reason:
        return b"%b; hit; ttl=%d; detail=%b\r\n" % (_START, floor(ttl), decision.reason)
    return _FRESH_HIT % ttl


def forwarded(
    decision: Decision,
    *,
    origin_status: int | None = None,
    stored: bool = False,
    collapsed: bool = False,
    detail: bytes = b"",
) -> bytes:
    """Give `origin_status` where the client gets another."""
    line = b"%b; fwd=%b" % (_START, decision.reason)
    if origin_status is not None:
        line += b"; fwd-status=%d" % origin_status
    if stored:
        line += b"; stored"
    if collapsed:
        line += b"; collapsed"
    if detail:
        line += b"; detail=" + detail
    return line + b"\r\n"
