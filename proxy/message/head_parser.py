"""Turns the bytes of one whole request head into a Request.

Harmless sloppiness is mended. Whatever a proxy in front of this one could have framed otherwise
is refused. The request line is read here, because llhttp knows a fixed list of methods, refuses
bytes above 127 in a URL, and lets HTTP/0.9 and RTSP through.
"""

import re
from base64 import b64encode
from urllib.parse import unquote_to_bytes

from proxy.message.errors import BadRequestError
from proxy.message.fields import mend_fields, ordinary_fields, tidy_fields
from proxy.message.framing import declared_length
from proxy.message.headers import TOKEN, Headers, split_tokens
from proxy.message.limits import USUAL_LIMITS, HeadLimits
from proxy.message.pac import PAC_PATHS
from proxy.message.request import Request
from proxy.message.target import Origin, origin_of, parse_connect_target, parse_url, rooted

_METHOD = TOKEN.removesuffix(b"+") + b"{1,32}"
# It takes the usual target apart as well: a path, alone or after a plain scheme and authority.
_REQUEST_LINE = re.compile(
    rb"(%b) ((?:(https?)://([-.0-9:A-Za-z]{1,260}+))?(/[!\"$-~\x80-\xff]*+)|[!-~\x80-\xff]+)"
    rb" HTTP/(1\.[01])\r\n" % _METHOD
)
_SLOPPY_LINE = re.compile(rb"(%b)[ \t]([\t -~\x80-\xff]+)[ \t]HTTP/1\.([0-9])" % _METHOD)
_USER_IN_URL = re.compile(rb"([A-Za-z]{4,5}://)([^/?#\\]*)@")
_CR, _AT = b"\r@"


class HeadParser:
    __slots__ = ("_limits", "_within")

    def __init__(self, limits: HeadLimits = USUAL_LIMITS, within: Origin | None = None) -> None:
        """`within` is the origin of an intercepted tunnel, which all its requests are for."""
        self._limits, self._within = limits, within

    def parse(self, head: bytes) -> Request:
        limits, count = self._limits, head.count(b"\n") - 2
        if count > limits.fields:
            message = f"The header has over {limits.fields} fields (the max_header_fields setting)."
            raise BadRequestError(message, 431)
        line = _REQUEST_LINE.match(head)
        headers = None
        if line is not None and head[-2] == _CR:
            start = line.end()
            headers = ordinary_fields(head, start) if line[6] == b"1.1" else None
            headers = headers or tidy_fields(head[start:-2], count)
        may_persist = True
        if line is None or headers is None:
            method, target, version, headers = _mend(head)
            scheme = authority = path = b""
            # A reader that knows only CRLF would have found other fields, or another end.
            may_persist = head.count(b"\r\n") in (0, count + 2)
        else:
            method, target, scheme, authority, path, version = line.groups()
        if len(target) > limits.url:
            message = f"The URL is over {limits.url} bytes (the max_url_size setting)."
            raise BadRequestError(message, 414)
        if path and (self._within is None) == bool(scheme) and method != b"CONNECT":
            origin = self._within or origin_of(scheme, authority)
            url = origin.prefix + path
            request = Request(method, origin, path, url, headers, version, version == b"1.1")
        else:
            request = self._aimed(method, target, version, headers)
        if not (values := headers.notable):
            request.keep_alive &= may_persist
            return request
        if b"content-length" in values or b"transfer-encoding" in values:
            request.body_length = _body_length(request)
        options = values.get(b"connection") or values.get(b"proxy-connection")
        if options == b"keep-alive":
            request.keep_alive = True
        elif options:
            _apply_connection_options(request, split_tokens(options))
        request.keep_alive &= may_persist
        return request

    def _aimed(self, method: bytes, target: bytes, version: bytes, headers: Headers) -> Request:
        """The target alone says where it goes. Host is replaced, so it may be missing."""
        within, persists = self._within, version == b"1.1"
        if method == b"CONNECT" and within is None:
            origin = parse_connect_target(target)
            return Request(method, origin, b"", origin.prefix, headers, version, persists)
        if _AT in target and (user := _USER_IN_URL.match(target)):
            target, headers = user[1] + target[user.end() :], _with_user(headers, user[2])
        wants_pac_file = within is None and target in PAC_PATHS
        if within is not None:
            origin, path = within, _path_within(within, method, target)
        elif wants_pac_file:
            origin, path = parse_url(b"http://%b%b" % (headers.first(b"host") or b"", target))
        else:
            origin, path = parse_url(target)
        if not path and method == b"OPTIONS":
            return Request(method, origin, b"*", origin.prefix, headers, version, persists)
        path = rooted(path)
        request = Request(method, origin, path, origin.prefix + path, headers, version, persists)
        request.wants_pac_file = wants_pac_file
        return request


def _mend(head: bytes) -> tuple[bytes, bytes, bytes, Headers]:
    first, _, rest = head.partition(b"\n")
    if not ((line := _SLOPPY_LINE.fullmatch(first.rstrip(b" \t\r"))) and line[2].strip()):
        raise BadRequestError("The request line is not METHOD URL HTTP/1.1 (or HTTP/1.0).")
    headers, doubts, has_spaced_colon = mend_fields(rest.removesuffix(b"\n").removesuffix(b"\r"))
    if doubts or has_spaced_colon:
        fault = doubts[0] if doubts else "a space before a colon"
        raise BadRequestError(f"The request's header is malformed: it has {fault}.")
    if len({host.lower() for host in headers.lines(b"host")}) > 1:
        raise BadRequestError("The request has Host fields that differ.")
    target = line[2].strip().replace(b" ", b"%20").replace(b"\t", b"%09")
    return line[1], target, b"1.0" if line[3] == b"0" else b"1.1", headers


def _with_user(headers: Headers, user: bytes) -> Headers:
    """As curl would have sent it, so that the response is that user's alone."""
    if not user or b"authorization" in headers.values:
        return headers
    login = unquote_to_bytes(user if b":" in user else user + b":")
    return headers.plus((b"Authorization", b"Basic " + b64encode(login)))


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
        if (length := declared_length(values[b"content-length"])) is None:
            raise BadRequestError("The request's Content-Length is not one number.")
    elif b"content-length" in values:
        raise BadRequestError("The request has both Content-Length and Transfer-Encoding.")
    elif request.version == b"1.0" or values[b"transfer-encoding"].lower() != b"chunked":
        raise BadRequestError("The only Transfer-Encoding accepted is chunked, in HTTP/1.1.")
    if length != 0 and request.method == b"CONNECT":
        raise BadRequestError("A CONNECT request cannot have a body.")
    return length


def _apply_connection_options(request: Request, options: list[bytes]) -> None:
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
    # So that the cache judges what the origin will see.
    request.headers = request.headers.without(options)
