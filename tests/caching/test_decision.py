"""RFC 9111 4 and 5.2, RFC 5861, RFC 8246. Every stored response has a lifetime of 60 seconds."""

import pytest

from proxy.caching import decision as expected
from proxy.caching.decision import decide, may_stand_in
from tests.support.messages import FRESH, NOW, judged, request


def stored_with(directives, *fields):
    return judged(f"{FRESH}, {directives}", 'ETag: "v1"', *fields)


@pytest.mark.parametrize(
    ("response_says", "request_says", "age", "decision"),
    [
        ("", "", 59.9, "FRESH"),
        ("", "", 60, "STALE"),
        ("no-cache", "", 0, "STALE"),
        ("no-cache", "max-stale", 70, "STALE"),
        ('no-cache="X-A"', "", 0, "FRESH"),
        ("must-revalidate", "", 59, "FRESH"),
        ("", "unknown=1", 0, "FRESH"),
        ("", "no-cache", 0, "CLIENT_RELOADS"),
        ("", "no-store", 0, "FOR_ORIGIN"),
        ("", "max-age=0", 0, "CLIENT_REVALIDATES"),
        ("", "max-age=10", 9, "FRESH"),
        ("", "max-age=10", 11, "CLIENT_REVALIDATES"),
        ("", "max-age=100", 70, "STALE"),
        ("", "min-fresh=10", 50, "FRESH"),
        ("", "min-fresh=10", 51, "CLIENT_REVALIDATES"),
        ("", "max-stale", 9999, "MAX_STALE"),
        ("", "max-stale=10", 70, "MAX_STALE"),
        ("", "max-stale=10", 71, "STALE"),
        ("", "max-stale, max-age=65", 70, "STALE"),
        ("must-revalidate", "max-stale", 70, "STALE"),
        ("proxy-revalidate", "max-stale", 70, "STALE"),
        ("s-maxage=60", "max-stale", 70, "STALE"),
        ("", "only-if-cached", 59, "FRESH"),
        ("", "only-if-cached", 60, "ONLY_IF_CACHED"),
        ("immutable", "max-age=0", 59, "FRESH"),
        ("immutable", "max-age=0", 60, "STALE"),
        ("immutable", "no-cache", 0, "CLIENT_RELOADS"),
        ("stale-while-revalidate=10", "", 69, "STALE_WHILE_REVALIDATE"),
        ("stale-while-revalidate=10", "", 70, "STALE"),
        ("stale-while-revalidate=10", "max-age=100", 65, "STALE"),
        ("stale-while-revalidate=10", "only-if-cached", 65, "STALE_UNREFRESHED"),
        ("stale-while-revalidate=10, must-revalidate", "", 65, "STALE"),
    ],
)
def test_directives(response_says, request_says, age, decision):
    asked = request(f"Cache-Control: {request_says}")
    assert decide(asked, stored_with(response_says), True, NOW + age) is getattr(expected, decision)


@pytest.mark.parametrize(
    ("asked", "response_says", "decision"),
    [
        (request("Pragma: no-cache"), "", "CLIENT_RELOADS"),
        (request("Pragma: no-cache", "Cache-Control: max-age=9"), "", "FRESH"),
        (request("Authorization: x"), "", "CLIENT_REVALIDATES"),
        (request("Authorization: x"), "public", "FRESH"),
        (request('If-Match: "v0"'), "", "FOR_ORIGIN"),
        (request("If-Unmodified-Since: x"), "", "FOR_ORIGIN"),
        (request("Content-Length: 1"), "", "FOR_ORIGIN"),
        (request(method="HEAD"), "", "FRESH"),
        (request(method="OPTIONS"), "", "OTHER_METHOD"),
    ],
)
def test_other_parts_of_the_request(asked, response_says, decision):
    assert decide(asked, stored_with(response_says), True, NOW) is getattr(expected, decision)


@pytest.mark.parametrize(
    ("response_says", "request_says", "status", "age", "allowed"),
    [
        ("", "", None, 159, True),
        ("", "", None, 160, False),
        ("", "", 503, 61, False),
        ("", "no-cache", None, 0, False),
        ("", "max-age=0", None, 61, False),
        ("stale-if-error=10", "", 503, 70, True),
        ("stale-if-error=10", "", 404, 61, False),
        ("stale-if-error=10", "", None, 71, False),
        ("stale-if-error=500", "", None, 400, True),
        ("", "stale-if-error=10", 500, 70, True),
        ("", "stale-if-error=10", 500, 71, False),
        ("stale-if-error=10, must-revalidate", "", 503, 61, False),
        ("no-cache", "stale-if-error=10", None, 0, False),
    ],
)
def test_4_2_4_standing_in_for_an_error(response_says, request_says, status, age, allowed):
    asked, stored = request(f"Cache-Control: {request_says}"), stored_with(response_says)
    assert may_stand_in(asked, stored, status, NOW + age, max_stale=100) is allowed


def test_response_that_involved_cookies_is_stale_only_by_the_origins_leave():
    stored = stored_with("", "Set-Cookie: a=1")
    eager = request("Cache-Control: max-stale, stale-if-error=99")
    assert decide(eager, stored, True, NOW + 61) is expected.STALE
    assert not may_stand_in(eager, stored, None, NOW + 61, max_stale=100)
    permitted = stored_with("stale-if-error=9", "Set-Cookie: a=1")
    assert may_stand_in(request(), permitted, None, NOW + 61, max_stale=100)
