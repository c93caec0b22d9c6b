"""However an origin's bytes are split, they read the same, and h11 reads the same body."""

import h11
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from proxy.message.limits import HeadLimits
from tests.support.messages import chunk, read_response, response_bytes, response_head

LIMITS = HeadLimits(size=200, fields=5)
CHUNKED = response_head("Transfer-Encoding: chunked")
PARTS = st.lists(st.sampled_from([b"\r\n", b"\r\n\r\n", b"\n", b"0", b"x", b"HTTP/"]), max_size=5)


@st.composite
def responses(draw):
    """A response's bytes, and its body."""
    fields = draw(st.sampled_from([[], ["A: b", "a:  c "], ["Connection: close"]]))
    interim = draw(st.sampled_from([b"", response_head("Link: <a>", status=103)]))
    parts = draw(PARTS)
    body, last = b"".join(parts), draw(st.sampled_from([b"0\r\n\r\n", b"0;e=1\r\nT: v\r\n\r\n"]))
    framed = (
        response_bytes(*fields, body=body),
        response_head(*fields, "Transfer-Encoding: Chunked") + b"".join(map(chunk, parts)) + last,
        response_head(*fields) + body,
    )
    return interim + draw(st.sampled_from(framed)), body


def read_at_any_split(stream, method="GET"):
    whole = read_response([stream], method, LIMITS)
    for cut in range(1, len(stream)):
        assert read_response([stream[:cut], stream[cut:]], method, LIMITS) == whole
    assert read_response([bytes([byte]) for byte in stream], method, LIMITS) == whole
    return whole


def body_by_h11(stream):
    """None if it finds no whole response."""
    client, body = h11.Connection(h11.CLIENT), b""
    client.send(h11.Request(method="GET", target="/", headers=[("Host", "a")]))
    client.receive_data(stream)
    client.receive_data(b"")
    try:
        while not isinstance(event := client.next_event(), h11.EndOfMessage):
            body += getattr(event, "data", b"")
    except h11.RemoteProtocolError:
        return None
    return body


@given(responses())
def test_valid_response_split_at_any_byte(sent):
    wire, body = sent
    assert read_at_any_split(wire).body == body == body_by_h11(wire)


@settings(max_examples=300)
@given(responses(), st.data())
def test_damaged_response_is_refused_or_read_as_h11_does(sent, data):
    place = data.draw(st.integers(0, len(sent[0])))
    damage = data.draw(st.sampled_from([b"", b"\n", b"\r", b"\0", b" ", b"f", b":", b"0" * 300]))
    stream = sent[0][:place] + damage + sent[0][place + 1 :]
    if (read := read_at_any_split(stream)) is not None:
        assert body_by_h11(stream) in (None, read.body)


@given(responses(), st.data())
def test_framed_response_that_is_cut_is_never_whole(sent, data):
    wire, _ = sent
    cut = read_response([wire[: data.draw(st.integers(0, len(wire) - 1))]])
    assert cut is None or cut.response.ends_at_close


@pytest.mark.parametrize(
    "wire",
    [
        b"HTTP/1.1 200\nA: b\nContent-Length: 4\n\nbody",
        b"\r\nHTTP/1.0 200 OK\r\nA:\r\n\tb\r\nContent-Length: %025d\r\n\r\nbody" % 4,
        response_head("A: b", "Transfer-Encoding: chunked\t") + b"4  \r\nbody\r\n0\r\n\r\n",
        response_bytes("Connection: Content-Length", "A: b") + b"surplus",
    ],
)
def test_harmless_sloppiness_is_accepted(wire):
    read = read_at_any_split(wire)
    assert (read.body, read.response.headers.values[b"a"]) == (b"body", b"b")


@pytest.mark.parametrize(
    ("wire", "body"),
    [
        (b"HTTP/1.1 200 OK\r\n Content-Length: 1\r\n\r\nab", b"ab"),
        (response_head("Content-Length : 1") + b"ab", b"a"),
        (response_head("Transfer-Encoding:", "Content-Length: 5") + chunk(b""), chunk(b"")),
        (response_head("Transfer-Encoding: chunked", "Content-Length: 5") + chunk(b""), b""),
        (response_bytes("A: b\rContent-Length: 1"), b"body"),
        (CHUNKED + b"1\nx\n0\n\n", b"x"),
    ],
)
def test_framing_that_another_reader_could_take_otherwise_is_doubtful(wire, body):
    read = read_at_any_split(wire)
    assert (read.body, read.response.is_doubtful, read.keeps_alive) == (body, True, False)


@pytest.mark.parametrize(
    "wire",
    [
        response_head("Content-Length: 1", " 0") + bytes(10),
        response_head("Transfer-Encoding: chunked", "Transfer-Encoding: chunked") + chunk(b""),
        response_bytes(*["A: b"] * 5),
        CHUNKED + b"1\r\nxy\r\n0\r\n\r\n",
    ],
)
def test_unreadable_framing_and_too_many_fields_are_refused(wire):
    assert read_at_any_split(wire) is None


def test_endless_trailer_is_refused():
    pieces = [CHUNKED + chunk(b"x") + b"0\r\nT: ", *[b"v" * 50] * 5, b"\r\n\r\n"]
    assert read_response(pieces).body == b"x"
    assert read_response(pieces, limits=LIMITS) is None


@pytest.mark.parametrize(("method", "status"), [("HEAD", 200), ("GET", 204), ("GET", 304)])
@pytest.mark.parametrize("framing", ["Content-Length: 4", "Transfer-Encoding: chunked", "A: b"])
def test_response_without_a_body_ends_with_its_head(method, status, framing):
    head = response_head(framing, status=status)
    assert read_response([head], method).keeps_alive
    followed = read_response([head + b"body"], method)
    assert (followed.body, followed.keeps_alive) == (b"", False)


@pytest.mark.parametrize(
    ("wire", "keeps_alive"),
    [
        (response_bytes(), True),
        (response_bytes("Connection: X, Close"), False),
        (response_head() + b"body", False),
        (CHUNKED + chunk(b""), True),
        (CHUNKED + chunk(b"") + response_bytes(), False),
        (CHUNKED + chunk(b"") + b"POST / HTTP/1.1\r\nContent-Length: 1\r\n\r\nx", False),
        (b"HTTP/1.0 200 OK\r\nContent-Length: 0\r\n\r\n", False),
        (b"HTTP/1.0 200 OK\r\nContent-Length: 0\r\nConnection: Keep-Alive\r\n\r\n", True),
    ],
)
def test_connection_is_kept_only_after_a_clean_end(wire, keeps_alive):
    read = read_response([wire])
    assert (read.keeps_alive, read.body in (b"", b"body")) == (keeps_alive, True)
