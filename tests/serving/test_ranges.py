"""Ranges from each tier, from stored parts, and from a body that is still arriving."""

import email

import pytest

from tests.support.messages import (
    CACHED_ONLY,
    FRESH,
    TAG,
    date,
    noise,
    response_bytes,
    response_head,
)
from tests.support.proxy import TIERS

LARGE = noise(9 * 1024 * 1024 + 5)


@pytest.fixture(params=TIERS)
def tier(request):
    return TIERS[request.param]


def parts_of(received):
    mime = f"Content-Type: {received['Content-Type']}\r\n\r\n".encode() + received.body
    return [
        (part["Content-Range"], part.get_payload(decode=True))
        for part in email.message_from_bytes(mime).get_payload()
    ]


def serving_ranges(body, tag=TAG):
    def serve(visit):
        if "range" not in visit.headers:
            return response_bytes(FRESH, tag, body=body)
        first, last = visit.headers["range"].removeprefix("bytes=").split("-")
        first, last = int(first), int(last or len(body) - 1)
        content_range = f"Content-Range: bytes {first}-{last}/{len(body)}"
        return response_bytes(FRESH, tag, content_range, status=206, body=body[first : last + 1])

    return serve


async def test_ranges_are_answered_from_the_store(proxy, origin, prime):
    await prime(FRESH, TAG, "Content-Type: text/x", body=b"0123456789")
    client = await proxy.connect()
    one = await client.fetch(origin.url, "Range: bytes=2-4", 'If-Range: "v1"')
    assert (one.status, one["Content-Range"], one.body) == (206, "bytes 2-4/10", b"234")
    several = await client.fetch(origin.url, "Range: bytes=-2,0-0")
    assert parts_of(several) == [("bytes 8-9/10", b"89"), ("bytes 0-0/10", b"0")]
    assert several.body.count(b"Content-Type: text/x\r\n") == 2
    none = await client.fetch(origin.url, "Range: bytes=10-")
    assert (none.status, none["Content-Range"]) == (416, "bytes */10")
    assert len(origin.visits) == 1


async def test_stored_part_serves_only_the_ranges_that_it_covers(proxy, origin, prime):
    part = (FRESH, "Content-Range: bytes 4-7/10")
    await prime(*part, status=206, body=b"4567", asking=["Range: bytes=4-7"])
    hit = await proxy.fetch(origin.url, "Range: bytes=5-6")
    assert (hit.status, hit.all("Content-Range"), hit.body) == (206, ["bytes 5-6/10"], b"56")
    assert (await proxy.fetch(origin.url, "Range: bytes=5-8", CACHED_ONLY)).status == 504
    assert (await prime(FRESH, body=b"0123456789")).cache_status == "fwd=partial; stored"
    origin.serving = response_bytes(*part, status=206, body=b"4567")
    await proxy.fetch(origin.url, "Range: bytes=4-7", "If-Match: *")
    assert (await proxy.fetch(origin.url, CACHED_ONLY)).body == b"0123456789"


async def test_part_that_a_validation_leaves_unusable_is_not_served(proxy, origin, prime):
    fields = (FRESH, TAG, f"Last-Modified: {date(-500)}", "Content-Range: bytes 4-7/10")
    await prime(*fields, status=206, body=b"4567", asking=["Range: bytes=4-7"], wait=60)
    origin.serving = lambda visit: response_bytes(
        *(FRESH, TAG, f"Last-Modified: {date(-1)}"),
        status=304 if "if-none-match" in visit.headers else 200,
        body=b"0123456789",
    )
    got = await proxy.fetch(origin.url, "Range: bytes=4-7", f"If-Range: {date(-500)}")
    assert (got.status, got.body) == (200, b"0123456789")


async def test_ranges_of_a_large_body(proxy, origin, prime):
    await prime(FRESH, TAG, body=LARGE)
    client, mib = await proxy.connect(), 1 << 20
    for spec, expected in [
        ("0-0", LARGE[:1]),
        ("-7", LARGE[-7:]),
        ("3-", LARGE[3:]),
        (f"{mib - 1}-{mib}", LARGE[mib - 1 : mib + 1]),
        (f"{8 * mib}-{99 * mib}", LARGE[8 * mib :]),
    ]:
        got = await client.fetch(origin.url, f"Range: bytes={spec}", 'If-Range: "v1"')
        assert (got.status, got.body == expected) == (206, True)
    several = await client.fetch(origin.url, "Range: bytes=-3,2000000-2000009")
    assert parts_of(several) == [
        (f"bytes {len(LARGE) - 3}-{len(LARGE) - 1}/{len(LARGE)}", LARGE[-3:]),
        (f"bytes 2000000-2000009/{len(LARGE)}", LARGE[2000000:2000010]),
    ]
    changed = await client.fetch(origin.url, "Range: bytes=3-", 'If-Range: "v0"')
    assert (changed.status, changed.body == LARGE, len(origin.visits)) == (200, True, 1)


async def test_parts_that_cannot_be_joined_are_kept_side_by_side(proxy, origin):
    origin.serving = serving_ranges(b"0123456789", 'ETag: W/"v1"')
    for spec in ("0-3", "6-9", "1-2", "7-9", "0-3"):
        first, last = map(int, spec.split("-"))
        got = await proxy.fetch(origin.url, f"Range: bytes={spec}")
        assert got.body == b"0123456789"[first : last + 1]
    assert [visit.headers["range"] for visit in origin.visits] == ["bytes=0-3", "bytes=6-9"]


async def test_part_of_a_new_version_removes_those_of_the_old(proxy, origin):
    origin.serving = serving_ranges(b"0123456789")
    await proxy.fetch(origin.url, "Range: bytes=0-3")
    origin.serving = serving_ranges(b"abcdefghij", 'ETag: "v2"')
    await proxy.fetch(origin.url, "Range: bytes=6-9")
    assert (await proxy.fetch(origin.url, "Range: bytes=0-3")).body == b"abcd"


async def test_range_joins_a_download_only_if_that_has_reached_it(proxy, origin):
    first = await proxy.ask(origin.url)
    visit = await origin.next_visit()
    visit.send(response_head(FRESH, TAG, f"Content-Length: {len(LARGE)}") + LARGE[:2_000_000])
    await first.head()
    await first.body_bytes(2_000_000)
    origin.serving = serving_ranges(LARGE)

    behind = await proxy.fetch(origin.url, "Range: bytes=5-1999999")
    assert (behind.body == LARGE[5:2_000_000], len(origin.visits)) == (True, 1)
    ahead = await proxy.fetch(origin.url, "Range: bytes=9000000-")
    assert ahead.body == LARGE[9_000_000:]
    assert ahead.cache_status == "fwd=partial; stored"

    first.leave()
    resumed = await proxy.ask(origin.url, "Range: bytes=2000000-", 'If-Range: "v1"')
    assert (await resumed.head()).status == 206
    visit.send(LARGE[2_000_000:])
    assert await resumed.rest_of_body() == LARGE[2_000_000:]
    assert (await proxy.fetch(origin.url, CACHED_ONLY)).body == LARGE


async def test_ranged_miss_does_not_wait_for_a_request_for_the_whole(proxy, origin):
    await proxy.ask(origin.url)
    await origin.next_visit()
    origin.serving = serving_ranges(b"0123456789")
    assert (await proxy.fetch(origin.url, "Range: bytes=8-")).body == b"89"
