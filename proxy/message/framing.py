"""Which responses have a body, how long it is, and how to chunk one (RFC 9112 6.3, 7.1)."""

LAST_CHUNK = b"0\r\n\r\n"


def response_has_body(method: bytes, status: int) -> bool:
    return status >= 200 and status not in (204, 304) and method != b"HEAD"


def declared_length(content_length: bytes) -> int:
    """For a value that llhttp has checked: one number of 64 bits at most, after any zeros."""
    return int(content_length.lstrip(b"0") or b"0")


def as_chunk(data: bytes | memoryview) -> tuple[bytes | memoryview, ...]:
    """The pieces to write. `data` must not be empty, or it would end the body."""
    return b"%x\r\n" % len(data), data, b"\r\n"
