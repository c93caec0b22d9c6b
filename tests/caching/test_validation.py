"""RFC 9111 4.3, and answers to conditional and range requests."""

import pytest
from hypothesis import given
from hypothesis import strategies as st

from proxy.caching.answer import answer
from proxy.caching.ranges import parse_range
from proxy.caching.storability import Refusal, Timing
from proxy.caching.validation import confirms, freshen
from tests.support.messages import FRESH, NOW, date, judged, request, response

FIELDS = (FRESH, 'ETag: "a,b"', f"Last-Modified: {date(-100)}", f"Date: {date()}")
STORED = judged(*FIELDS, "Content-Encoding: gzip")


@pytest.mark.parametrize(
    ("fields", "status"),
    [
        (['If-None-Match: "x", W/"a,b"'], 304),
        (["If-None-Match: *"], 304),
        (['If-None-Match: "a"', f"If-Modified-Since: {date()}"], 200),
        ([f"If-Modified-Since: {date(-100)}"], 304),
        ([f"If-Modified-Since: {date(-101)}"], 200),
        (["If-Modified-Since: nonsense"], 200),
        (['If-None-Match: "a,b"', "Range: bytes=0-1"], 304),
        (["Range: bytes=0-1", 'If-Range: "a,b"'], 206),
        (["Range: bytes=0-1", 'If-Range: W/"a,b"'], 200),
        (["Range: bytes=0-1", 'If-Range: "old"'], 200),
        (["Range: bytes=0-1", f"If-Range: {date(-100)}"], 206),
        (["Range: bytes=0-1", f"If-Range: {date(-99)}"], 200),
    ],
)
def test_4_3_2_preconditions(fields, status):
    assert answer(request(*fields), STORED, 10, NOW).status == status


def test_preconditions_and_ranges_do_not_apply_to_an_error_or_ranges_to_head():
    missing = judged(*FIELDS, status=404)
    assert answer(request("If-None-Match: *", "Range: bytes=0-1"), missing, 10, NOW).status == 404
    assert answer(request("Range: bytes=0-1", method="HEAD"), STORED, 10, NOW).status == 200


@pytest.mark.parametrize(
    ("value", "ranges"),
    [
        ("bytes=0-0", [range(1)]),
        ("BYTES=8-99, -3,, 9-", [range(8, 10), range(7, 10), range(9, 10)]),
        ("bytes=-99", [range(10)]),
        ("bytes=10-,-0", []),
        ("bytes=5-4", None),
        ("bytes=-", None),
        ("bytes=0-1,x", None),
        ("pages=0-1", None),
        ("bytes=0-,0-", None),
    ],
)
def test_ranges_of_ten_bytes(value, ranges):
    assert parse_range(value.encode(), 10) == ranges


@given(st.text("0123456789-, ", max_size=12), st.integers(0, 40))
def test_any_range_gives_pieces_inside_the_body_that_add_up_to_the_length(spec, total):
    got = answer(request(f"Range: bytes={spec}"), STORED, total, NOW)
    assert sum(map(len, got.pieces)) == got.length
    assert all(0 <= p.start <= p.stop <= total for p in got.pieces if isinstance(p, range))


@pytest.mark.parametrize(
    ("fields", "confirmed"),
    [
        ([], True),
        (['ETag: W/"a,b"', f"Last-Modified: {date()}"], True),
        (['ETag: "other"', f"Last-Modified: {date(-100)}"], False),
        ([f"Last-Modified: {date()}"], False),
    ],
)
def test_4_3_4_what_a_304_selects(fields, confirmed):
    assert confirms(response(*fields, status=304), STORED) is confirmed


def test_3_2_update_replaces_all_lines_of_a_field_but_not_those_about_the_bytes():
    stored = judged(*FIELDS, "Content-Encoding: gzip", "X-A: 1", "X-A: 2", "Age: 50")
    update = response("x-a: 3", "Content-Encoding: br", f"Date: {date(500)}", status=304)
    updated, refusal = freshen(request(), stored, update, Timing(NOW + 500, NOW + 500))
    values = updated.headers().values
    assert (values[b"x-a"], values[b"content-encoding"], refusal) == (b"3", b"gzip", None)
    assert updated.fresh_until == NOW + 560


def test_update_for_an_authorised_request_is_not_shared():
    asked, update = request("Authorization: x"), response("X-User: alice", status=304)
    assert freshen(asked, STORED, update, Timing(NOW, NOW))[1] is Refusal.AUTHORIZATION
