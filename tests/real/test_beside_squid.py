"""Damaged messages go through Squid and through us. Where we are stricter, the manual says why."""

import asyncio
import random
import re
from contextlib import suppress
from pathlib import Path

import h11
import pytest

from tests.real.conftest import start_squid

MANUAL = Path(__file__).parents[2] / "docs/proxying.md"
RESPONSES = [
    b"HTTP/1.1 200 OK\r\nServer: a b\r\nContent-Length: 5\r\nX-Foo: bar\r\n\r\nhello",
    b"HTTP/1.1 200 OK\r\nTransfer-Encoding: chunked\r\nX: bar\r\n\r\n5;a=b\r\nhello\r\n0\r\n\r\n",
    b"HTTP/1.0 200 OK\r\nContent-Type: text/plain\r\n\r\nhello",
]
REQUESTS = [
    b"GET URL/a?b HTTP/1.1\r\nHost: h\r\nX-Foo: bar\r\n\r\n",
    b"POST URL/a HTTP/1.1\r\nHost: h\r\nContent-Length: 5\r\nX-Foo: bar\r\n\r\nhello",
    b"PUT URL/a HTTP/1.1\r\nHost: h\r\nTransfer-Encoding: chunked\r\n\r\n5\r\nhello\r\n0\r\n\r\n",
]
BYTES = [
    b"",
    b" ",
    b"\t",
    b"\r",
    b"\n",
    b"\r\n",
    b"\r\n ",
    b"\0",
    b"\x01",
    b"\xe9",
    b":",
    b",",
    b"0",
]
LINES = [
    *(b"Content-Length: 5", b"Content-Length: 5, 5", b"Transfer-Encoding: chunked", b"Host: h"),
    *(b"Transfer-Encoding: identity", b"Host: other", b"no colon", b": no name", b"A B: c"),
]
# Our words for a refusal, and the manual's.
STRICTER = {
    rb"Content-Length is not one number": "`Content-Length` twice, or as a list",
    rb"both Content-Length and Transfer-Encoding": "Both `Content-Length` and `Transfer-Encoding`",
    rb"only Transfer-Encoding accepted": "A `Transfer-Encoding` other than `chunked`",
    rb"framing field that is folded": "Either of those fields folded",
    rb"CR or NUL|not a field|space before a colon": "A lone CR, a line that is no field",
    rb"Host fields that differ": "Two `Host` fields that differ",
    rb"request line is not": "No valid HTTP version",
    rb"invalid status line": "A lone CR for a space in the status line",
    rb"invalid length": "A `Content-Length` that holds no number",
}


@pytest.fixture
def cases(request):
    return request.config.option.squid_cases


def damaged(examples, count):
    draw = random.Random(1)
    yield from examples
    for _ in range(count):
        wire = draw.choice(examples)
        if draw.random() < 0.15:
            at = draw.choice([end.end() for end in re.finditer(rb"\r\n", wire)][:3])
            yield wire[:at] + draw.choice(LINES) + b"\r\n" + wire[at:]
        else:
            at = draw.randrange(len(wire))
            yield wire[:at] + draw.choice(BYTES) + wire[at + draw.randrange(2) :]


async def ask(address, wire, half_close=True):
    """The status and body. The status is None unless a whole, well-formed response came."""
    reader, writer = await asyncio.open_connection(*address)
    parser, status, body = h11.Connection(h11.CLIENT), None, b""
    parser.send(h11.Request(method="GET", target="/", headers=[("Host", "a")]))
    writer.write(wire)
    if half_close:
        writer.write_eof()
    try:
        with suppress(ConnectionError, h11.RemoteProtocolError):
            while not isinstance(event := parser.next_event(), h11.EndOfMessage):
                if event is h11.NEED_DATA:
                    parser.receive_data(await reader.read(1 << 16))
                status, body = (
                    getattr(event, "status_code", status),
                    body + getattr(event, "data", b""),
                )
            return status, body
        return None, b"malformed or cut" if status else b"no response"
    finally:
        writer.close()


async def differences(start_server, tmp_path, proxy, wires):
    """Where Squid relays `hello` and we do not, our reasons that the manual does not give."""
    squid = "127.0.0.1", await start_squid(start_server, tmp_path, "http_access allow here")
    found, relayed = {}, 0
    for shown, wire in wires:
        status, body = await ask(proxy.address, wire)
        relayed += (status, body) == (200, b"hello")
        reasons = [why for words, why in STRICTER.items() if re.search(words, body)]
        if (status, body) == (200, b"hello") or any(why in MANUAL.read_text() for why in reasons):
            continue
        # Squid takes a half-close for an abort, and without one it waits for the rest.
        with suppress(TimeoutError):
            async with asyncio.timeout(0.3):
                if await ask(squid, wire, half_close=False) == (200, b"hello"):
                    found[shown] = status, body
    assert relayed > len(wires) / 5
    assert await ask(squid, wires[0][1], half_close=False) == (200, b"hello")
    return found


async def test_responses(start_server, tmp_path, proxy, cleanup, cases):
    sent = list(damaged(RESPONSES, cases))

    async def answer(reader, writer):
        writer.write(sent[int((await reader.readuntil(b"\r\n\r\n")).split()[1][1:])])
        writer.close()

    server = await cleanup.enter_async_context(await asyncio.start_server(answer, "127.0.0.1", 0))
    asking = b"GET http://127.0.0.1:%d/%%d HTTP/1.1\r\nHost: h\r\n\r\n" % port_of(server)
    wires = [(wire, asking % number) for number, wire in enumerate(sent)]
    assert await differences(start_server, tmp_path, proxy, wires) == {}


async def test_requests(start_server, tmp_path, proxy, cleanup, cases):
    malformed = []

    async def answer(reader, writer):
        parser, seen = h11.Connection(h11.SERVER), b""
        try:
            while not isinstance(event := parser.next_event(), h11.EndOfMessage):
                if event is h11.NEED_DATA:
                    if not (data := await reader.read(1 << 16)):
                        return
                    # h11 takes no URL with a byte above 127, which is passed on as it came.
                    parser.receive_data(data.replace(b"\xe9", b"e"))
                    seen += data
            writer.write(b"HTTP/1.1 200 OK\r\nContent-Length: 5\r\nConnection: close\r\n\r\nhello")
        except h11.RemoteProtocolError:
            malformed.extend([seen] * (b"gammaproxy" in seen))
        except ConnectionError:
            pass
        finally:
            writer.close()

    server = await cleanup.enter_async_context(await asyncio.start_server(answer, "127.0.0.1", 0))
    url = b"http://127.0.0.1:%d/" % port_of(server)
    # So that no damage can aim one anywhere else.
    intact = [wire for wire in damaged(REQUESTS, cases) if re.match(rb"\s*\S+\s+URL/", wire)]
    wires = [(wire, wire.replace(b"URL/", url)) for wire in intact]
    assert await differences(start_server, tmp_path, proxy, wires) == {}
    assert malformed == []


def port_of(server):
    return server.sockets[0].getsockname()[1]
