"""Turns the bytes of one whole response head into a Response, and settles how its body ends.

The framing is decided here alone, so no parser can disagree about it. What browsers put up with is
mended. If another reader could have taken it otherwise, the response is doubtful: it goes to the
client that asked, but is not stored, and its connection is not used again.
"""

import re

from proxy.message.errors import BadResponseError
from proxy.message.fields import blank_controls, mend_fields, tidy_fields
from proxy.message.framing import declared_length, response_has_body
from proxy.message.headers import Headers, split_tokens
from proxy.message.request import Request
from proxy.message.response import Response

_STATUS_LINE = re.compile(
    rb"[\r\n]*(?:(?i:HTTP)/([12])(?:\.([0-9]))?|ICY)[ \t]+"
    rb"([1-9][0-9][0-9])(?![0-9])[ \t]?([^\n]*)\n"
)
_ONLY_RETURNS = re.compile(rb"^\r+\n", re.MULTILINE)
# We never offer these (no TE field), and dropping their label would pass on a wrong body.
_COMPRESSING_CODINGS = frozenset(
    {b"br", b"compress", b"deflate", b"gzip", b"x-compress", b"x-gzip", b"zstd"}
)
_IDLE_TIMEOUT = re.compile(rb'(?i)\btimeout *= *"?([0-9]{1,9})')
_WEB_PORTS = (80, 443)
_FIRST_UNRESERVED_PORT = 1024
_CR = ord("\r")
_TLS_ALERT = b"\x15\x03"


def parse_response_head(request: Request, head: bytes, max_fields: int) -> Response:
    if (line := _STATUS_LINE.match(head)) is None:
        raise BadResponseError("sent an invalid status line")
    major, minor, code, reason = line.groups()
    version = b"1.0" if major is None or (major == b"1" and minor in (b"0", None)) else b"1.1"
    block = head[line.end() : -2 if head.endswith(b"\r\n") else -1]
    if (count := block.count(b"\n")) > max_fields:
        raise BadResponseError(f"sent a header with over {max_fields} fields")
    reason = reason.rstrip(b"\r")
    is_doubtful = _CR in reason
    if (received := tidy_fields(block, count)) is None:
        if _ONLY_RETURNS.search(block):
            raise BadResponseError("sent a header with a line that may or may not be its end")
        received, doubts, _ = mend_fields(block)
        is_doubtful |= bool(doubts)
    response = Response(int(code), blank_controls(reason), received.end_to_end(), version)
    response.received, response.is_doubtful = received, is_doubtful
    if response.status == 101:
        if not request.upgrade or b"upgrade" not in received.values:
            raise BadResponseError("switched protocols unasked")
        response.headers = response.headers.plus(*received.only({b"upgrade"}).fields)
    _settle_framing(response, received, response_has_body(request.method, response.status))
    return response


def headless_response(request: Request, start: bytes) -> Response:
    """For an answer in HTTP/0.9, which is a body and nothing else."""
    port = request.origin.port
    is_for_other_use = port < _FIRST_UNRESERVED_PORT and port not in _WEB_PORTS
    if request.method != b"GET" or is_for_other_use or start.startswith(_TLS_ALERT):
        raise BadResponseError("did not answer in HTTP")
    # Another protocol's server may be echoing the request, which a browser must not run.
    as_text = [(b"Content-Type", b"text/plain"), (b"X-Content-Type-Options", b"nosniff")]
    response = Response(200, b"OK", Headers([] if port in _WEB_PORTS else as_text), b"0.9")
    response.body_length, response.ends_at_close, response.is_doubtful = None, True, True
    return response


def keeps_alive(response: Response) -> bool:
    received = response.received
    if received is None or response.is_doubtful or response.ends_at_close or response.status == 101:
        return False
    options = received.values.get(b"connection")
    if options == b"keep-alive":
        return True
    if response.version == b"1.0":
        return received.tokens(b"connection") == [b"keep-alive"]
    return options is None or b"close" not in split_tokens(options)


def idle_timeout(response: Response) -> int | None:
    """The seconds for which the origin says that it keeps an idle connection."""
    value = response.received and response.received.values.get(b"keep-alive")
    match = _IDLE_TIMEOUT.search(value) if value else None
    return int(match[1]) if match else None


def _settle_framing(response: Response, received: Headers, has_body: bool) -> None:
    """RFC 9112 6.3."""
    typed = received.values.get(b"content-length")
    length = None if typed is None else declared_length(typed)
    is_chunked = False
    if b"transfer-encoding" in received.values:
        is_chunked = has_body and _is_chunked(received)
        is_plain = received.values[b"transfer-encoding"].lower() == b"chunked"
        # A version that has no Transfer-Encoding may have framed it otherwise (RFC 9112 6.1).
        if typed is not None or response.version == b"1.0" or (is_chunked and not is_plain):
            response.is_doubtful = True
    if typed is not None and (is_chunked or length is None or typed != b"%d" % length):
        lengths = {declared_length(each.strip()) for each in typed.split(b",")}
        length = lengths.pop() if len(lengths) == 1 and not is_chunked else None
        if length is None and has_body and not is_chunked:
            raise BadResponseError("gave an invalid length, or two that differ")
        response.is_doubtful |= length is None
        response.headers = response.headers.without({b"content-length"})
        if length is not None:
            response.headers = response.headers.plus((b"Content-Length", b"%d" % length))
    response.body_length = length if has_body else 0
    response.ends_at_close = has_body and length is None and not is_chunked


def _is_chunked(received: Headers) -> bool:
    codings = [coding for coding in received.tokens(b"transfer-encoding") if coding != b"identity"]
    if codings != [b"chunked"] and any(b"chunked" in coding for coding in codings):
        raise BadResponseError("framed its response ambiguously")
    if not _COMPRESSING_CODINGS.isdisjoint(codings):
        raise BadResponseError("used a transfer coding that was not offered")
    return codings == [b"chunked"]
