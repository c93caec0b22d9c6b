"""What must hold of each parser for any bytes. benchmarks/fuzz.py looks for exceptions."""

import io
import re
from collections.abc import Callable
from contextlib import suppress
from typing import NamedTuple

from proxy.caching.answer import answer, covers
from proxy.caching.decision import decide
from proxy.caching.directives import MAX_DELTA_SECONDS, delta_seconds, parse_directives
from proxy.caching.ranges import parse_content_range, parse_range
from proxy.caching.storability import Refusal, Timing, judge
from proxy.caching.vary import variant_of, vary_names
from proxy.common.values import plain_address
from proxy.message.dates import format_date, parse_date
from proxy.message.errors import BadRequestError
from proxy.message.fields import mend_fields, ordinary_fields, tidy_fields
from proxy.message.head_parser import HeadParser
from proxy.message.headers import NOTABLE, TOKEN, Headers
from proxy.message.limits import HeadLimits
from proxy.message.reader import RequestReader
from proxy.message.relay_header import take_relay_header
from proxy.message.request_head import request_head
from proxy.message.response import Response
from proxy.observe.log_format import format_line
from proxy.observe.transaction import Transaction
from proxy.rules.preset import load_preset
from proxy.rules.rulebook import Rulebook
from proxy.tls.hello import HelloReader
from proxy.traces.reader import read_trace
from proxy.traces.text import TraceError
from tests.support.messages import NOW, client_hello, read_response

_CONTROL = re.compile(rb"[\x00-\x08\x0a-\x1f\x7f]")
_RULES = Rulebook(load_preset("packages").rules, (), ())


class Target(NamedTuple):
    check: Callable[[bytes], None]
    examples: tuple[bytes, ...]


TARGETS = {}


def target(*examples):
    return lambda check: TARGETS.setdefault(check.__name__, Target(check, examples))


def _values(data):
    """As they can come off the wire."""
    return [_CONTROL.sub(b"", line).strip(b" \t") for line in data.split(b"\n")]


@target(
    b'max-age=60, private="a, b"\nno-cache', b's-maxage="0\\5";public', b"max-age=" + b"9" * 5000
)
def directives(data):
    lines = [(b"Cache-Control", value) for value in _values(data)]
    for name, argument in parse_directives(Headers(lines)).items():
        assert name == name.lower() != b""
        assert 0 <= (delta_seconds(argument) or 0) <= MAX_DELTA_SECONDS
    hidden_by_none = parse_directives(Headers([*lines, (b"Cache-Control", b"private")]))
    assert hidden_by_none[b"private"] is None


@target(
    b"Sun, 06 Nov 1994 08:49:37 GMT",
    b"Wednesday, 09-Nov-94 08:49:60 GMT",
    b"Sun Nov  6 08:49:37 1994",
)
def dates(data):
    if (moment := parse_date(data, NOW)) is not None and 0 <= moment < 2**37:
        assert parse_date(format_date(moment), NOW) == moment


@target(b"bytes=0-9, 500-, -5", b"bytes 0-9/100", b"bytes=99999999999999999999-")
def ranges(data):
    for total in (0, 1, 1000):
        wanted = parse_range(data, total) or []
        assert all(0 <= each.start < each.stop <= total for each in wanted)
        assert sum(map(len, wanted)) <= total
    if part := parse_content_range(data):
        assert 0 <= part.start < part.stop <= part.total


@target(b"Accept-Encoding, X\ngzip;q=1.0, br\nbr,GZIP", b"accept, cookie\na/b, c/d\na/b,c/d")
def vary(data):
    named, one, other, *_ = *_values(data), b"", b""
    names = vary_names(Headers([(b"Vary", named)]))
    assert names == vary_names(Headers([(b"Vary", named.upper() + b"," + named)]))
    variants = [
        variant_of(names, Headers([(name, value) for name in names])) for value in (one, other)
    ]
    if any(not name.startswith(b"accept") for name in names):
        assert (variants[0] == variants[1]) == (one == other)
    assert not names or variants[0] != variant_of(names, Headers([]))


@target(
    b"GET http://a.test/../%2e/pool/a_1.deb? HTTP/1.1\r\nHost: a\r\nConnection: a\r\nA: b\r\n\r\n",
    b"PUT http://[::1]:81 HTTP/1.1\r\nHost: a\r\nTransfer-Encoding: chunked\r\n\r\n"
    b"1\r\na\r\n0\r\n\r\n",
    b"CONNECT a:443 HTTP/1.0\r\n\r\n"
    b"GET /proxy.pac HTTP/1.0\r\nHost: a\r\nContent-Length: 1\r\n\r\na",
    b"\r\nGET  http://u:p%40@a/b c HTTP/1.1 \nHost: a\nHost: a\nA: b\r\n\tc\x01\r\r\n\n",
)
def requests(data):
    """An origin gets one request with one framing, and no input upsets the next client."""
    reader = RequestReader(HeadLimits())
    reader.buffer += data
    with suppress(BadRequestError):
        while not reader.in_body and (request := reader.next_request()):
            if request.method != b"CONNECT":
                *lines, blank, rest = request_head(_RULES.apply(request), b"via", None).split(
                    b"\r\n"
                )
                assert all(lines) and (blank, rest) == (b"", b"")
                assert not _CONTROL.search(b"".join(lines))
                names = [line.partition(b":")[0].lower() for line in lines[1:]]
                assert names.count(b"host") == 1
                assert names.count(b"content-length") + names.count(b"transfer-encoding") <= 1
            reader.take_body()
    unseen = b"X: " + data.hex().encode()[:60_000]
    following = HeadParser().parse(b"GET http://a/ HTTP/1.0\r\n%bx\r\n\r\n" % unseen)
    assert following.headers.block() == unseen + b"x\r\n"


@target(
    b"HTTP/1.1 103 Hints\r\n\r\nHTTP/1.1 200 OK\r\nA: b\r\n c\r\nContent-Length: 2\r\n\r\nab",
    b"HTTP/1.1 200 OK\nTransfer-Encoding: chunked\n\n1;e\r\na\r\n0\r\nT: v\r\n\r\n",
    b"HTTP/1.0 404\r\nConnection: keep-alive\r\n\r\nuntil the end",
    b"\xef\xbb\xbfhttp/1.1  200\r\nA : b\r\r\nno field\r\nContent-Length: 2, 2\r\n\r\nab",
    b"ICY 200 OK\r\nTransfer-Encoding: chunked\r\nContent-Length: 9\r\n\r\n1 ; a\na\n0\n\n",
    b"a body without a head",
)
def responses(data):
    """A client gets lines that cannot forge others, and a length that is the body's."""
    read = read_response([data])
    assert read == read_response(data[at : at + 7] for at in range(0, len(data), 7))
    if read is not None:
        response, lines = read.response, read.head.split(b"\r\n")[:-1]
        assert len(lines) == 1 + len(response.headers.fields)
        assert not _CONTROL.search(b"".join(lines))
        assert response.status in (204, 304) or response.content_length in (None, len(read.body))
        assert all(re.fullmatch(TOKEN, name) for name, _ in response.headers.fields)
        assert not (response.is_doubtful and read.keeps_alive)


@target(
    b"A: b\r\nContent-Length:  5\t\r\nc:",
    b"Transfer-Encoding: chunked\r\nA: \xff ",
    b"Host: a\r\nB: c\r\nb: d\r\nConnection: keep-alive",
)
def fields(data):
    """The quick reader and the lenient one agree on all that the quick one takes."""
    block = data + b"\r\n"
    if (tidy := tidy_fields(block, block.count(b"\n"))) is not None:
        mended = mend_fields(block)
        assert (tidy.values, tidy.fields) == (mended.headers.values, mended.headers.fields)
        assert not (mended.doubts or mended.has_spaced_colon)
    if (unread := ordinary_fields(b"\n%b\r\n" % block, 1)) is not None:
        mended = mend_fields(block)
        assert not (mended.doubts or mended.has_spaced_colon)
        assert unread.values == mended.headers.values
        for name in NOTABLE & unread.values.keys():
            assert set(unread.tokens(name)) == {b"keep-alive"}


@target(client_hello("h2"), client_hello("h2", "http/1.1"))
def hellos(data):
    hello, in_two = HelloReader().read(data), HelloReader()
    assert hello is None or hello == HelloReader().read(data + b"more")
    assert hello == (in_two.read(data[: len(data) // 2]) or in_two.read(data))


@target(
    b'max-age=9\nSun, 06 Nov 1994 08:49:37 GMT\n"a"\n5\nmin-fresh=1\nbytes=0-1,3-\n"a"',
    b'public\nSat, 01 Jan 0001 00:00:00 GMT\nW/"a"\n\nmax-stale\n\nSun Nov  6 08:49:37 1994',
)
def exchanges(data):
    """From a response's fields to the answer for another request."""
    control, when, tag, age, asked, wanted, condition, *_ = *_values(data), *[b""] * 7
    plain = HeadParser().parse(b"GET http://a/ HTTP/1.0\r\n\r\n")
    fields = [(b"Cache-Control", control), (b"ETag", tag), (b"Age", age), (b"Set-Cookie", b"a")]
    fields += [(name, when) for name in (b"Expires", b"Last-Modified")]
    stored = judge(plain, Response(200, b"OK", Headers(fields)), Timing(NOW + 0.5, NOW + 0.5))
    if isinstance(stored, Refusal):
        return
    for name in (b"If-Range", b"If-None-Match", b"If-Modified-Since"):
        plain.headers = Headers([(b"Cache-Control", asked), (b"Range", wanted), (name, condition)])
        decide(plain, stored, True, NOW + 5)
        _, head, length, pieces = answer(plain, stored, 1000, NOW + 5)
        assert covers(plain, stored, NOW) and (length or 0) == sum(map(len, pieces))
        assert b"\r\n\r\n" not in head and b"\r\nSet-Cookie" not in head


@target(b"PROXY TCP6 ::1 ::2 1 2\r\nGET", b"\r\n\r\n\0\r\nQUIT\n\x21\x11\0\x0c" + bytes(13))
def relay_headers(data):
    with suppress(BadRequestError):
        client = take_relay_header(rest := bytearray(data))
        assert data.endswith(rest) and (client is None) == (rest == data)
        assert not client or plain_address(client) is not None


@target(b"http://a/b c?d\x00ann\x00text/html\r\n1 2", b"\x00\x00")
def log_lines_written(data):
    url, user, media_type, *_ = *data.split(b"\0", 2), b"", b""
    transaction = Transaction(b"::1", b"GET", b"http://a/" + url, NOW)
    transaction.user, transaction.media_type = user, media_type
    for with_query in (True, False):
        assert re.fullmatch(rb"(?:[!-~]+ +){9}[!-~]+\n", format_line(transaction, NOW, with_query))


@target(
    b"1797729189.928 2 ::1 TCP_MISS/200 1426 GET http://a/b - HIER_DIRECT/::1 text/plain\n" * 2,
    b'a:80 ::1 - - [17/May/2015:10:05:03 +0000] "GET /a HTTP/1.1" 200 7 "http://a/b" "c"\n' * 2,
    b'time,key,size,referrer,latency\n1.5,a,10,,0.1\n2,"b",5,a,\n',
)
def log_lines_read(data):
    with suppress(TraceError), read_trace(io.BytesIO(data)) as trace:
        assert trace.counts.sum() == trace.requests > 0
        assert trace.sizes.min() >= 0
