"""Builds the answer to a request from a stored response: whole, 304, 206 or 416."""

import sys
from hashlib import blake2b
from typing import NamedTuple

from proxy.caching.conditionals import is_not_modified, wanted_ranges
from proxy.caching.ranges import content_range_line
from proxy.caching.stored import StoredResponse
from proxy.message.headers import Headers, notable
from proxy.message.request import Request

Piece = bytes | range
"""Literal bytes, or offsets into the stored body."""

SHAPING_FIELDS = notable(b"if-none-match", b"if-modified-since", b"range")
"""A GET with none of these is answered with the stored head and the whole body."""
# A 304 does not describe content (RFC 9110 15.4.5).
_CONTENT_FIELDS = frozenset(
    {b"content-encoding", b"content-language", b"content-range", b"content-type"}
)
# They are about the whole content, so they would be wrong for a part.
_WHOLE_CONTENT_FIELDS = frozenset({b"content-digest", b"content-md5", b"content-range"})
_PARTIAL = b"HTTP/1.1 206 Partial Content\r\n"


class Answer(NamedTuple):
    status: int
    head: bytes
    """The status line and fields, without Age, Content-Length and the closing blank line."""
    length: int | None
    """For Content-Length; None where the status has none."""
    pieces: tuple[Piece, ...]


def answer(request: Request, stored: StoredResponse, body_length: int | None, now: float) -> Answer:
    """If `stored` is partial, `covers` must hold. Without a length, Range is ignored."""
    if not SHAPING_FIELDS.isdisjoint(request.headers.notable) and stored.status < 300:
        headers = stored.headers()
        if is_not_modified(request, headers, now):
            head = b"HTTP/1.1 304 Not Modified\r\n" + headers.block(without=_CONTENT_FIELDS)
            return Answer(304, head, None, ())
        if stored.status == 200 and body_length is not None:
            offset, _, total = stored.part or (0, body_length, body_length)
            if (ranges := wanted_ranges(request, headers, total, now)) is not None:
                headers = headers.without(_WHOLE_CONTENT_FIELDS)
                return _ranged(stored, headers, ranges, offset, total)
    if stored.part and request.method == b"HEAD":
        return Answer(200, stored.head, stored.part.total or None, ())
    pieces = () if request.method == b"HEAD" else (whole_body(body_length),)
    return Answer(stored.status, stored.head, None if stored.status == 204 else body_length, pieces)


def whole_body(length: int | None) -> range:
    """Where the length is not yet known, this reaches past the end."""
    return range(sys.maxsize if length is None else length)


def covers(request: Request, stored: StoredResponse, now: float) -> bool:
    """Whether all that the request asks for is held (RFC 9111 3.3)."""
    part = stored.part
    if part is None or (request.method == b"HEAD" and stored.is_head_only):
        return True
    ranges = wanted_ranges(request, stored.headers(), part.total, now)
    if not ranges:
        return False
    return all(part.start <= wanted.start and wanted.stop <= part.stop for wanted in ranges)


def _ranged(
    stored: StoredResponse, headers: Headers, ranges: list[range], offset: int, total: int
) -> Answer:
    if not ranges:
        head = b"HTTP/1.1 416 Range Not Satisfiable\r\nContent-Range: bytes */%d\r\n" % total
        return Answer(416, head + headers.only({b"date", b"etag"}).block(), 0, ())
    held = [range(wanted.start - offset, wanted.stop - offset) for wanted in ranges]
    if len(ranges) == 1:
        head = _PARTIAL + headers.block() + content_range_line(ranges[0], total)
        return Answer(206, head, len(held[0]), (held[0],))

    # The time of receipt makes it unknowable to whoever wrote the body.
    seed = stored.born.hex().encode() + stored.head
    boundary = blake2b(seed, digest_size=16).hexdigest().encode()
    opening = b"--%b\r\n%b" % (boundary, headers.only({b"content-type"}).block())
    pieces: list[Piece] = []
    for wanted, offsets in zip(ranges, held, strict=True):
        pieces += [opening + content_range_line(wanted, total) + b"\r\n", offsets, b"\r\n"]
    pieces.append(b"--%b--\r\n" % boundary)
    head = b"%b%bContent-Type: multipart/byteranges; boundary=%b\r\n" % (
        _PARTIAL,
        headers.block(without={b"content-type"}),
        boundary,
    )
    return Answer(206, head, sum(map(len, pieces)), tuple(pieces))
