"""The head of a request as it goes to an origin."""

from proxy.message.headers import HOP_BY_HOP
from proxy.message.parent_url import Parent
from proxy.message.request import Request

_NOT_FORWARDED = HOP_BY_HOP | {b"host", b"content-length"}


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
