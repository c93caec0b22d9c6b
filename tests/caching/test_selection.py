"""Which stored response a request selects or invalidates (RFC 9111 4.1, 4.4)."""

import pytest

from proxy.caching.invalidation import invalidated_targets
from proxy.caching.vary import variant_of
from tests.support.messages import headers, request, response


@pytest.mark.parametrize(
    ("one", "other", "match"),
    [
        (["Accept-Encoding: gzip, br"], ["accept-encoding: BR,gzip;q=1.0"], True),
        (["Accept-Encoding: gzip"], ["Accept-Encoding: gzip;q=0"], False),
        (["Accept-Encoding: "], [], False),
        (
            ["Accept-Language: de;q=0.50, en"],
            ["Accept-Language: en", "Accept-Language: de ; q=0.5"],
            True,
        ),
        (["Accept-Language: de;q=0.5, en"], ["Accept-Language: de, en;q=0.5"], False),
        (["Accept: a/b, c/d"], ["Accept: a/b,c/d"], True),
        (["X-A: 1, 2"], ["X-A: 1", "X-A: 2"], True),
        (["X-A: a"], ["X-A: A"], False),
        (["X-A: 1"], ["X-B: 1"], False),
        (["X-A: 1", "X-Unnamed: 1"], ["X-A: 1"], True),
        (["Cookie: a=1,2"], ["Cookie: a=1, 2"], False),
    ],
)
def test_4_1_matching(one, other, match):
    names = (b"accept", b"accept-encoding", b"accept-language", b"cookie", b"x-a", b"x-b")
    assert (variant_of(names, headers(*one)) == variant_of(names, headers(*other))) is match


@pytest.mark.parametrize(
    ("url", "key"),
    [
        ("HTTP://Site.TEST:80", "http://site.test/"),
        ("https://site.test:443/A?b#fragment", "https://site.test/A?b"),
        ("http://site.test:443/%7e/../a", "http://site.test:443/%7e/../a"),
    ],
)
def test_key_normalises_the_origin_only(url, key):
    assert request(url=url).url.decode() == key


@pytest.mark.parametrize(
    ("method", "status", "location", "paths"),
    [
        ("POST", 303, "b?x#f", {"/a", "/b?x"}),
        ("UNKNOWN", 200, "HTTP://SITE.test:80", {"/a", "/"}),
        ("PUT", 200, "http://other.test/b", {"/a"}),
        ("PUT", 200, "https://site.test/b", {"/a"}),
        ("PUT", 200, "http://[broken/b", {"/a"}),
        ("DELETE", 404, "/b", set()),
        ("OPTIONS", 200, "/b", set()),
    ],
)
def test_4_4_invalidation(method, status, location, paths):
    targets = invalidated_targets(
        request(method=method), response(f"Location: {location}", status=status)
    )
    assert {target.url for target in targets} == {
        f"http://site.test{path}".encode() for path in paths
    }
