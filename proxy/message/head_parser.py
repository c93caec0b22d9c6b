"""Turns the bytes of one whole request head into a Request.

llhttp checks the fields and the framing that they declare. The request line is read here and
llhttp is given a stand-in, because it knows a fixed list of methods, refuses bytes above 127 in
a URL, and lets HTTP/0.9 and RTSP through.
"""

import re
from collections.abc import Sequence
from typing import NamedTuple

import httptools

from proxy.message.errors import BadRequestError
from proxy.message.framing import declared_length
from proxy.message.headers import TOKEN, Field, Headers, split_tokens
from proxy.message.limits import USUAL_LIMITS, HeadLimits
from proxy.message.request import Request
from proxy.message.target import Origin, parse_connect_target, parse_url, rooted

_REQUEST_LINE = re.compile(rb"(%b) ([^\x00-\x20\x7f]+) HTTP/(1\.[01])\r\n" % TOKEN)
_STAND_IN = b"POST / HTTP/1.1\r\n"
# After these it may wait for a body, or take no further request.
_LEAVE_LLHTTP_BUSY = (
    *(b"connection", b"content-length", b"proxy-connection", b"transfer-encoding", b"upgrade"),
)
_MAX_METHOD = 32
PAC_PATHS = (b"/proxy.pac", b"/wpad.dat")


class _Fields(NamedTuple):
    """All that follows from the fields alone."""

    received: Headers
    connection_options: Sequence[bytes]
    kept: Headers
    """Without those that Connection names, so that the cache judges what the origin will see."""


class _FieldParser:
    """One serves all connections, since it is given whole heads."""

    def __init__(self) -> None:
        self._fields: list[Field] = []
        self._llhttp: httptools.HttpRequestParser | None = None

    def on_header(self, name: bytes, value: bytes) -> None:
        self._fields.append((name, value.rstrip()))

    def parse(self, block: bytes) -> _Fields:
        fields = self._fields = []
        llhttp, self._llhttp = self._llhttp or httptools.HttpRequestParser(self), None
        try:
            llhttp.feed_data(_STAND_IN + block)
        except httptools.HttpParserUpgrade:
            pass
        except httptools.HttpParserError as error:
            raise BadRequestError(f"The request's header is malformed: {error}.") from None
        headers = Headers(fields)
        values = headers.values
        if values.keys().isdisjoint(_LEAVE_LLHTTP_BUSY):
            self._llhttp = llhttp
            return _Fields(headers, (), headers)
        options = split_tokens(values.get(b"connection") or values.get(b"proxy-connection", b""))
        return _Fields(headers, options, headers.without(set(options)))


_parse_fields = _FieldParser().parse


class HeadParser:
    __slots__ = ("_limits", "_within")

    def __init__(self, limits: HeadLimits = USUAL_LIMITS, within: Origin | None = None) -> None:
        """`within` is the origin of an intercepted tunnel, which all its requests are for."""
        self._limits, self._within = limits, within

    def parse(self, head: bytes) -> Request:
        line = _REQUEST_LINE.match(head)
        if line is None or line.end(1) > _MAX_METHOD:
            raise BadRequestError("The request line is not METHOD URL HTTP/1.1 (or HTTP/1.0).")
        method, target, version = line.groups()
        block, limits = head[line.end() :], self._limits
        if len(target) > limits.url:
            raise BadRequestError(
                f"The URL is over {limits.url} bytes (the max_url_size setting).", 414
            )
        if block.count(b"\n") > limits.fields + 1:
            message = f"The header has over {limits.fields} fields (the max_header_fields setting)."
            raise BadRequestError(message, 431)
        headers, options, kept = _parse_fields(block)
        values = headers.values

        wants_pac_file = target in PAC_PATHS and self._within is None
        if method == b"CONNECT" and self._within is None:
            origin, path = parse_connect_target(target), b""
            url = origin.prefix
        else:
            if self._within is not None:
                origin, path = self._within, _path_within(self._within, method, target)
            elif wants_pac_file:
                origin, path = parse_url(b"http://%b%b" % (values.get(b"host", b""), target))
            else:
                origin, path = parse_url(target)
            if not path and method == b"OPTIONS":
                path, url = b"*", origin.prefix
            else:
                path = rooted(path)
                url = origin.prefix + path
            host = values.get(b"host")
            if (version == b"1.1") if host is None else (b"," in host):
                raise BadRequestError("The request needs exactly one Host field.")

        request = Request(method, origin, path, url, headers, version, version == b"1.1")
        request.wants_pac_file = wants_pac_file
        if b"content-length" in values or b"transfer-encoding" in values:
            request.body_length = _body_length(request)
        if options:
            _apply_connection_options(request, options)
            request.headers = kept
        return request


def _path_within(tunnel: Origin, method: bytes, target: bytes) -> bytes:
    if method == b"CONNECT":
        raise BadRequestError("An intercepted tunnel cannot hold another.")
    if target.startswith(b"/"):
        return target.partition(b"#")[0]
    if (method, target) == (b"OPTIONS", b"*"):
        return b""
    origin, path = parse_url(target)
    if origin != tunnel:
        raise BadRequestError(f"This tunnel leads to {tunnel.prefix.decode()} alone.", 421)
    return path


def _body_length(request: Request) -> int | None:
    values = request.headers.values
    length = None
    if b"transfer-encoding" not in values:
        length = declared_length(values[b"content-length"])
    elif request.version == b"1.0" or values[b"transfer-encoding"].lower() != b"chunked":
        raise BadRequestError("The only Transfer-Encoding accepted is chunked, in HTTP/1.1.")
    if length != 0 and request.method == b"CONNECT":
        raise BadRequestError("A CONNECT request cannot have a body.")
    return length


def _apply_connection_options(request: Request, options: Sequence[bytes]) -> None:
    if b"close" in options:
        request.keep_alive = False
    elif b"keep-alive" in options:
        request.keep_alive = True
    # RFC 9110 7.8 lets us decline an offer. We do if it comes with a body, or is the h2c that
    # some clients add to every request, which would keep them all out of the cache.
    if b"upgrade" in options and request.version == b"1.1" and request.body_length == 0:
        offered = request.headers.tokens(b"upgrade")
        if offered and b"h2c" not in offered:
            request.upgrade = request.headers.values[b"upgrade"]
