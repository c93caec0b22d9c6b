"""Short ways to write messages. Fields are lines such as "Cache-Control: max-age=60"."""

import random
import ssl
from contextlib import suppress
from dataclasses import dataclass, field

from proxy.caching.storability import Timing, judge
from proxy.message.dates import format_date
from proxy.message.errors import BadResponseError
from proxy.message.head_parser import HeadParser
from proxy.message.headers import Headers
from proxy.message.limits import USUAL_LIMITS
from proxy.message.response import Response
from proxy.message.response_reader import ResponseReader

NOW = 1_800_000_000
FRESH = "Cache-Control: max-age=60"
TAG = 'ETag: "v1"'
CACHED_ONLY = "Cache-Control: only-if-cached"


def date(offset=0):
    return format_date(NOW + offset).decode()


def head_bytes(first_line, fields):
    return "\r\n".join([first_line, *fields, "", ""]).encode("latin-1")


def request_bytes(url, *fields, method="GET", version="1.1", body=None):
    length = [] if body is None else [f"Content-Length: {len(body)}"]
    head = head_bytes(f"{method} {url} HTTP/{version}", ["Host: ignored", *fields, *length])
    return head + (body or b"")


def response_head(*fields, status=200):
    return head_bytes(f"HTTP/1.1 {status} Reason", fields)


def response_bytes(*fields, status=200, body=b"body"):
    if status in (204, 304):
        return response_head(*fields, status=status)
    return response_head(*fields, f"Content-Length: {len(body)}", status=status) + body


def noise(size, seed=0):
    return random.Random(seed).randbytes(size)


def chunk(data):
    return b"%x\r\n%b\r\n" % (len(data), data)


def client_hello(*protocols):
    context, sent = ssl.SSLContext(ssl.PROTOCOL_TLS_CLIENT), ssl.MemoryBIO()
    context.set_alpn_protocols(protocols)
    with suppress(ssl.SSLWantReadError):
        context.wrap_bio(ssl.MemoryBIO(), sent, server_hostname="site.test").do_handshake()
    return sent.read()


def headers(*fields):
    return Headers.from_block("".join(f"{line}\r\n" for line in fields).encode("latin-1"))


def request(*fields, method="GET", url="http://site.test/a"):
    return HeadParser().parse(request_bytes(url, *fields, method=method))


def response(*fields, status=200):
    return Response(status, b"Reason", headers(*fields))


@dataclass
class Read:
    head: bytes
    response: Response = field(compare=False)
    body: bytes
    keeps_alive: bool = field(compare=False)


def read_response(pieces, method="GET", limits=USUAL_LIMITS):
    """What an origin has said that sends these and closes. None if it is malformed or cut."""
    reader, pieces = ResponseReader(request(method=method), limits), iter(pieces)
    try:
        while not reader.complete and (piece := next(pieces, None)):
            reader.feed(piece)
    except BadResponseError:
        return None
    reader.end()
    if not reader.complete:
        return None
    head = reader.response.status_line + reader.response.headers.block()
    return Read(head, reader.response, reader.take_body(), reader.keeps_alive)


def judged(*fields, status=200, asked=None):
    """What is stored of a response that arrives at NOW, or the refusal."""
    return judge(asked or request(), response(*fields, status=status), Timing(NOW, NOW))
