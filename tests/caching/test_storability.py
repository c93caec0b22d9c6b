"""RFC 9111 3."""

import pytest

from proxy.caching.storability import Refusal
from proxy.caching.stored import Part
from tests.support.messages import FRESH, date, judged, request

MODIFIED = f"Last-Modified: {date(-1000)}"
TAG = 'ETag: "v1"'


def refusal(*fields, **options):
    verdict = judged(*fields, **options)
    return verdict if isinstance(verdict, Refusal) else None


@pytest.mark.parametrize(
    ("directives", "expected"),
    [
        ("max-age=60", None),
        ("max-age=60, No-Store", Refusal.NO_STORE),
        ("max-age=60, private", Refusal.PRIVATE),
        ("max-age=60; private", Refusal.PRIVATE),
        ("public, max-age=60, private", Refusal.PRIVATE),
        ('max-age=60, private=""', Refusal.PRIVATE),
        ('max-age=60, private="X-A", private', Refusal.PRIVATE),
        ('max-age=60, private="X-A"', None),
        ('max-age=60, no-cache="Content-Encoding"', Refusal.PRIVATE),
        ('max-age=60, other="no-store, private"', None),
        ('max-age=60, other="unclosed, private', Refusal.PRIVATE),
        ("max-age=60, no-store, must-understand", None),
        ("max-age=60, private, must-understand", Refusal.PRIVATE),
        ("max-age=0", Refusal.NO_FRESHNESS),
        ("max-age=0, stale-while-revalidate=5", None),
    ],
)
def test_3_response_directives(directives, expected):
    assert refusal(f"Cache-Control: {directives}") is expected


def test_3_statuses_with_explicit_freshness():
    refused = {status for status in range(100, 700) if refusal(FRESH, status=status)}
    special = {206, 304, 407, 412, 416, 417, 428, 429, 431, 511}
    assert refused == {*range(100, 200), *special, *range(600, 700)}


def test_3_statuses_with_heuristic_freshness():
    stored = {status for status in range(100, 600) if not refusal(MODIFIED, status=status)}
    assert stored == {200, 203, 204, 300, 301, 308, 404, 405, 410, 414, 501}
    assert refusal(MODIFIED, "Cache-Control: public", status=302) is None


def test_5_2_2_3_must_understand_refuses_an_unknown_status():
    assert refusal(FRESH + ", must-understand", status=299) is Refusal.STATUS


@pytest.mark.parametrize(
    ("asked", "expected"),
    [
        (request("Cache-Control: no-store"), Refusal.REQUEST_NO_STORE),
        (request("Content-Length: 1"), Refusal.REQUEST_BODY),
        (request(method="PUT"), Refusal.METHOD),
        (request(method="HEAD"), Refusal.METHOD),
        (request(method="POST"), Refusal.METHOD),
    ],
)
def test_3_requests(asked, expected):
    assert refusal(FRESH, asked=asked) is expected


def test_post_is_stored_only_as_a_fresh_representation_of_its_target():
    post = request(method="POST")
    assert refusal(FRESH, "Content-Location: /a", asked=post) is None
    assert refusal(FRESH, "Content-Location: /b", asked=post) is Refusal.METHOD
    assert refusal(MODIFIED, "Content-Location: /a", asked=post) is Refusal.NO_FRESHNESS


@pytest.mark.parametrize(
    ("directive", "expected"),
    [
        ("public", None),
        ("s-maxage=5", None),
        ("must-revalidate", None),
        ("proxy-revalidate", Refusal.AUTHORIZATION),
    ],
)
def test_3_5_authorization(directive, expected):
    assert refusal(f"{FRESH}, {directive}", asked=request("Authorization: x")) is expected


@pytest.mark.parametrize(("asking", "setting"), [(["Cookie: a=1"], []), ([], ["Set-Cookie: a=1"])])
@pytest.mark.parametrize(
    ("fields", "expected"),
    [
        ([MODIFIED], Refusal.COOKIE),
        ([TAG, "Cache-Control: max-age=0"], Refusal.COOKIE),
        ([TAG, FRESH + ", no-cache"], Refusal.COOKIE),
        ([MODIFIED, "Cache-Control: public"], None),
        ([FRESH], None),
    ],
)
def test_cookies_call_for_explicit_permission(asking, setting, fields, expected):
    assert refusal(*fields, *setting, asked=request(*asking)) is expected


def test_3_1_personal_and_generated_fields_are_not_stored():
    stored = judged(
        'Cache-Control: max-age=60, private="X-A", private=x-b, no-cache="X-C, X-D"',
        *("X-A: 1", "X-B: 1", "X-C: 1", "X-D: 1", "X-E: 1", "Age: 1", "Content-Length: 1"),
        *("SET-COOKIE: a", "Set-Cookie2: a", "Authentication-Info: a"),
    )
    assert list(stored.headers().values) == [b"cache-control", b"x-e"]


@pytest.mark.parametrize("vary", [["Vary: *"], ["Vary: a, *"], ["Vary: a", "Vary: *"]])
def test_4_1_vary_star(vary):
    assert refusal(FRESH, *vary) is Refusal.VARY


@pytest.mark.parametrize(
    ("content_range", "expected"),
    [
        ("bytes 2-5/10", Part(2, 6, 10)),
        ("bytes 0-3/4", None),
        ("bytes 2-6/10", Refusal.BAD_RANGE),
        ("bytes 2-5/*", Refusal.BAD_RANGE),
        ("bytes 2-5/5", Refusal.BAD_RANGE),
        ("pages 2-5/10", Refusal.BAD_RANGE),
    ],
)
def test_3_3_partial_content(content_range, expected):
    fields = (FRESH, "Content-Length: 4", f"Content-Range: {content_range}")
    verdict = judged(*fields, status=206, asked=request("Range: bytes=2-5"))
    assert getattr(verdict, "part", verdict) == expected
