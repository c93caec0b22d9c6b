"""The only way to refuse a client that has begun TLS and knows of no proxy (RFC 8446 6)."""

_FATAL_ALERT = b"\x15\x03\x03\x00\x02\x02"
_ACCESS_DENIED, _INTERNAL_ERROR, _UNRECOGNIZED_NAME = b"\x31", b"\x50", b"\x70"
_BY_STATUS = {400: _UNRECOGNIZED_NAME, 403: _ACCESS_DENIED}


def alert_for(status: int) -> bytes:
    """A record to send in place of an HTTP error."""
    return _FATAL_ALERT + _BY_STATUS.get(status, _INTERNAL_ERROR)
