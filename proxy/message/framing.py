"""Where a head ends, how long a body is, and how to chunk one (RFC 9112 2.2, 6.3, 7.1)."""

import re

_END_OF_HEAD = re.compile(rb"\n\r?\n")
LAST_CHUNK = b"0\r\n\r\n"


def end_of_head(data: bytes | bytearray, start: int, limit: int) -> int:
    """Where the blank line ends, or 0 if there is none before `limit`."""
    match = _END_OF_HEAD.search(data, start, limit)
    return match.end() if match else 0


def response_has_body(method: bytes, status: int) -> bool:
    return status >= 200 and status not in (204, 304) and method != b"HEAD"


def declared_length(content_length: bytes) -> int | None:
    """None unless it is one number, of 18 digits at most after any zeros."""
    digits = content_length.lstrip(b"0")
    return int(digits or b"0") if content_length.isdigit() and len(digits) <= 18 else None


def as_chunk(data: bytes | memoryview) -> tuple[bytes | memoryview, ...]:
    """The pieces to write. `data` must not be empty, or it would end the body."""
    return b"%x\r\n" % len(data), data, b"\r\n"
