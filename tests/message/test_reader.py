"""However a stream of requests is split, it reads the same."""

from itertools import pairwise

from hypothesis import given, settings
from hypothesis import strategies as st

from proxy.message.errors import BadRequestError
from proxy.message.limits import HeadLimits
from proxy.message.reader import RequestReader
from tests.support.messages import chunk, request_bytes

URL = "http://site.test/a?b"
BODIES = st.lists(st.sampled_from([b"\r\n", b"\r", b"\n", b"0", b"x", b"GET "]), max_size=8).map(
    b"".join
)


def read(pieces, max_head=200):
    """Each whole request with its body, then the status of the error, if any."""
    reader, results, current = RequestReader(HeadLimits(max_head)), [], None
    try:
        for piece in pieces:
            reader.buffer += piece
            while current or (current := [reader.next_request(), b""])[0]:
                if reader.in_body:
                    current[1] += reader.take_body()
                if reader.in_body:
                    break
                request, body = current
                results.append((request.method, request.url, request.headers.fields, body))
                current = None
                if not request.keep_alive:
                    return results
            else:
                current = None
    except BadRequestError as error:
        results.append(error.status)
    return results


@st.composite
def requests(draw):
    """A request's bytes, and its body."""
    fields = draw(st.sampled_from([[], ["A: b", "a:  c "], ["Connection: upgrade", "Upgrade: x"]]))
    before = draw(st.sampled_from([b"", b"\r\n"]))
    parts = draw(st.lists(BODIES.filter(bool), max_size=3))
    body = b"".join(parts)
    if draw(st.booleans()):
        return before + request_bytes(URL, *fields, method="PUT", body=body or None), body
    head = request_bytes(URL, *fields, "Transfer-Encoding: chunked", method="POST")
    end = draw(st.sampled_from([b"0\r\n\r\n", b"0;e=1\r\nT: v\r\n\r\n"]))
    return before + head + b"".join(map(chunk, parts)) + end, body


def assert_splits_agree(stream):
    whole = read([stream])
    for cut in range(1, len(stream)):
        assert read([stream[:cut], stream[cut:]]) == whole
    assert read(stream[start:stop] for start, stop in pairwise(range(len(stream) + 1))) == whole
    return whole


@given(st.lists(requests(), min_size=1, max_size=3))
def test_valid_requests_split_at_any_byte(sent):
    results = assert_splits_agree(b"".join(wire for wire, _ in sent))
    assert [body for *_, body in results] == [body for _, body in sent]


@settings(max_examples=300)
@given(st.lists(requests(), min_size=1, max_size=2), st.data())
def test_damaged_requests_split_at_any_byte(sent, data):
    stream = b"".join(wire for wire, _ in sent)
    place = data.draw(st.integers(0, len(stream)))
    damage = data.draw(st.sampled_from([b"", b"\n", b"\r", b"\0", b" ", b"f", b":", b"0" * 300]))
    assert_splits_agree(stream[:place] + damage + stream[place + 1 :])


def test_endless_trailer_is_refused():
    head = request_bytes(URL, "Transfer-Encoding: chunked", method="POST")
    assert read([head + chunk(b"x") + b"0\r\nT: ", *[b"v" * 50] * 5]) == [400]
