"""Turns the bytes of one whole response head into a Response, and settles how its body ends.

llhttp checks the fields. The framing is decided here alone, so no parser can disagree about it.
"""

import re
from typing import NamedTuple

import httptools

from proxy.message.errors import BadResponseError
from proxy.message.framing import declared_length, response_has_body
from proxy.message.headers import Field, Headers
from proxy.message.request import Request
from proxy.message.response import Response

END_OF_HEAD = re.compile(rb"\n\r?\n")
_STATUS_LINE = re.compile(rb"[\r\n]*HTTP/(1\.[01]) ([1-9][0-9][0-9])(?: ([^\r\n]*))?\r?\n")
_ALLOWED = b"\t\r\n" + bytes(range(0x20, 0x7F)) + bytes(range(0x80, 0x100))
_FOLD = re.compile(rb"\r?\n[ \t]+")
_LINE_END = re.compile(rb"\r?\n")
# We never offer these (no TE field), and dropping their label would pass on a wrong body.
_COMPRESSING_CODINGS = frozenset(
    {b"br", b"compress", b"deflate", b"gzip", b"x-compress", b"x-gzip", b"zstd"}
)


class Head(NamedTuple):
    response: Response
    body_length: int | None
    """None if the body is chunked, or if the response `ends_at_close`."""
    keeps_alive: bool


class _Fields:
    __slots__ = ("found",)

    def __init__(self) -> None:
        self.found: list[Field] = []

    def on_header(self, name: bytes, value: bytes) -> None:
        self.found.append((name, value.rstrip()))


def parse_response_head(request: Request, head: bytes) -> Head:
    if (line := _STATUS_LINE.match(head)) is None:
        raise BadResponseError("sent an invalid status line")
    if head.translate(None, _ALLOWED):
        raise BadResponseError("sent a header with a forbidden character")
    version, code, reason = line.groups(b"")
    received, status = _received_fields(head), int(code)
    headers, values = received.end_to_end(), received.values
    length: int | None = 0
    ends_at_close = False
    if status == 101:
        if not request.upgrade or b"upgrade" not in values:
            raise BadResponseError("switched protocols unasked")
        headers = Headers(headers.fields + received.only({b"upgrade"}).fields)
    elif response_has_body(request.method, status):
        if b"transfer-encoding" in values:
            length, ends_at_close = None, not _is_chunked(received)
        elif b"content-length" in values:
            length = declared_length(values[b"content-length"])
        else:
            length, ends_at_close = None, True
    response = Response(status, reason, headers, version, ends_at_close)
    keeps_alive = status != 101 and not ends_at_close and _keeps_alive(version, received)
    return Head(response, length, keeps_alive)


def _received_fields(head: bytes) -> Headers:
    try:
        return _parse_fields(head)
    except BadResponseError:
        # RFC 9112 lets a line end in LF (2.2), and has a proxy mend a folded one (5.2).
        start = head.index(b"\n", head.index(b"HTTP")) + 1
        return _parse_fields(_LINE_END.sub(b"\r\n", head[:start] + _FOLD.sub(b" ", head[start:])))


def _parse_fields(head: bytes) -> Headers:
    fields = _Fields()
    try:
        httptools.HttpResponseParser(fields).feed_data(head)
    except httptools.HttpParserUpgrade:
        pass
    except httptools.HttpParserError as error:
        raise BadResponseError(f"sent a malformed response: {str(error)!a}") from None
    return Headers(fields.found)


def _is_chunked(received: Headers) -> bool:
    codings = received.tokens(b"transfer-encoding")
    chunked = received.values[b"transfer-encoding"].lower() == b"chunked"
    if b"content-length" in received.values or (b"chunked" in codings and not chunked):
        raise BadResponseError("framed its response ambiguously")
    if not _COMPRESSING_CODINGS.isdisjoint(codings):
        raise BadResponseError("used a transfer coding that was not offered")
    return chunked


def _keeps_alive(version: bytes, received: Headers) -> bool:
    if version == b"1.1" and received.values.get(b"connection", b"keep-alive") == b"keep-alive":
        return True
    options = received.tokens(b"connection")
    if version == b"1.0":
        # RFC 9112 6.1: a version that has no Transfer-Encoding may have framed it otherwise.
        return options == [b"keep-alive"] and b"transfer-encoding" not in received.values
    return b"close" not in options
