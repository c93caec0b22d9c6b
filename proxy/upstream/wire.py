"""The head of a request as it goes to an origin, and the checks on the head that comes back.

The request is written here because aiohttp's writer takes text, and so alters header bytes that
are not UTF-8.
"""

import re

from aiohttp.http import RawResponseMessage

from proxy.message.framing import response_has_body
from proxy.message.headers import HOP_BY_HOP, TOKEN, Headers
from proxy.message.parent_url import Parent
from proxy.message.request import Request
from proxy.message.response import Response
from proxy.upstream.errors import Cause, UpstreamError

END_OF_HEAD = re.compile(rb"\n\r?\n")
_NOT_FORWARDED = HOP_BY_HOP | {b"host", b"content-length"}
_TOKEN = re.compile(TOKEN)
_CONTROL = re.compile(rb"[\x00-\x08\x0a-\x1f\x7f]")
# We never offer these (no TE field), and dropping their label would pass on a wrong body.
_COMPRESSING_CODINGS = frozenset(
    {b"br", b"compress", b"deflate", b"gzip", b"x-compress", b"x-gzip", b"zstd"}
)


def request_head(request: Request, via_name: bytes, parent: Parent | None) -> bytes:
    """Give `parent` if the head is for that to read."""
    target = request.path
    if parent is not None:
        target = request.origin.prefix + (b"" if target == b"*" else target)
    # An HTTP/1.0 client cannot be sent a 100 (RFC 9110 10.1.1).
    dropped = _NOT_FORWARDED if request.version == b"1.1" else _NOT_FORWARDED | {b"expect"}
    lines = [
        b"%b %b HTTP/1.1\r\nHost: %b\r\n" % (request.method, target, request.origin.authority),
        request.headers.block(without=dropped),
        b"Via: %b %b\r\n" % (request.version, via_name),
        b"" if parent is None else parent.authorization,
    ]
    if request.body_length is None:
        lines.append(b"Transfer-Encoding: chunked\r\n")
    elif request.body_length or b"content-length" in request.headers.values:
        lines.append(b"Content-Length: %d\r\n" % request.body_length)
    if request.upgrade:
        lines.append(b"Connection: upgrade\r\nUpgrade: %b\r\n" % request.upgrade)
    lines.append(b"\r\n")
    return b"".join(lines)


def checked_response(request: Request, message: RawResponseMessage) -> Response:
    status = message.code
    reason = message.reason.encode("utf-8", "surrogateescape")
    fields = [(name, value.strip(b" \t")) for name, value in message.raw_headers]
    if status < 100 or _CONTROL.search(reason):
        raise UpstreamError(Cause.BAD_RESPONSE, "sent an invalid status line")
    if fields:
        names, values = zip(*fields, strict=True)
        if _CONTROL.search(b"".join(values)) or not (
            all(names) and _TOKEN.fullmatch(b"".join(names))
        ):
            raise UpstreamError(Cause.BAD_RESPONSE, "sent a header with a forbidden character")
    received = Headers(fields)
    headers = received.end_to_end()
    has_length = b"content-length" in received.values
    has_body = response_has_body(request.method, status)
    if has_body and b"transfer-encoding" in received.values:
        codings = received.tokens(b"transfer-encoding")
        if has_length or (codings != [b"chunked"] and b"chunked" in codings):
            raise UpstreamError(Cause.BAD_RESPONSE, "framed its response ambiguously")
        if not _COMPRESSING_CODINGS.isdisjoint(codings):
            raise UpstreamError(Cause.BAD_RESPONSE, "used a transfer coding that was not offered")
        if bool(codings == [b"chunked"]) != bool(message.chunked):
            raise UpstreamError(Cause.BAD_RESPONSE, "framed its response ambiguously")
    if status == 101:
        if not request.upgrade or b"upgrade" not in received.values:
            raise UpstreamError(Cause.BAD_RESPONSE, "switched protocols unasked")
        headers = Headers(headers.fields + received.only({b"upgrade"}).fields)
    version = b"1.0" if message.version.minor == 0 else b"1.1"
    return Response(
        status, reason, headers, version, has_body and not (has_length or message.chunked)
    )
