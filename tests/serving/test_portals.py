"""A portal's or a maintenance page comes in place of a package index."""

import gzip

import pytest

from tests.support.messages import TAG, chunk, response_bytes, response_head
from tests.support.packages import PORTAL

PIP = "User-Agent: pip/24"
HTML = "Content-Type: text/html; charset=utf-8"
LINKS = b'<!DOCTYPE html><a href="/a-1.0.tar.gz#sha256=00">a</a>'


@pytest.fixture
async def proxy(start_proxy):
    return await start_proxy(preset="packages", outage_timeout=0.2)


@pytest.mark.parametrize(
    ("path", "good"),
    [
        ("/simple/a/", response_bytes(HTML, TAG, body=LINKS)),
        ("/a", response_bytes("Content-Type: application/json", body=b"{}")),
        ("/dists/s/InRelease", response_bytes(status=404)),
    ],
    ids=["html", "json", "absent"],
)
async def test_page_counts_as_an_outage_and_the_copy_stays(proxy, origin, path, good):
    origin.serving = good
    first = await proxy.fetch(url := origin.base + path, PIP)
    for origin.serving in (
        response_bytes(HTML, body=PORTAL),
        response_bytes(HTML, "Cache-Control: no-store", body=PORTAL),
        response_bytes(HTML, "Content-Encoding: gzip", body=gzip.compress(PORTAL)),
        response_head(HTML, "Transfer-Encoding: chunked") + chunk(PORTAL) + chunk(b""),
        response_bytes(HTML, status=511, body=PORTAL),
        response_bytes(HTML, body=PORTAL)[:-9],
    ):
        got = await proxy.fetch(url, PIP)
        assert (got.status, got.body) == (first.status, first.body)


async def test_redirect_to_a_portal_is_passed_on_and_the_copy_stays(proxy, origin):
    origin.serving = response_bytes(TAG, body=b"good")
    await proxy.fetch(origin.url, PIP)
    origin.serving = response_bytes("Location: http://portal.test/", status=302)
    assert (await proxy.fetch(origin.url, PIP)).status == 302
    origin.stop()
    assert (await proxy.fetch(origin.url, PIP)).body == b"good"


@pytest.mark.parametrize(
    ("path", "old_type", "new"),
    [
        ("/simple/a/", "application/vnd.pypi.simple.v1+json", LINKS),
        ("/simple/a/", "text/html", b"<html><h1>Links for a</h1></html>"),
        ("/simple/a/", "text/html", b"<html>" + b" " * 300_000 + LINKS),
        ("/dists/s/Release", "text/plain", b"Suite: mislabelled"),
        ("/about", "text/html", b"<html>It has always been a page.</html>"),
    ],
    ids=["other-format", "emptied", "long", "mislabelled", "page"],
)
async def test_real_change_that_comes_as_html_is_stored(proxy, origin, path, old_type, new):
    origin.serving = response_bytes(f"Content-Type: {old_type}", body=b"old")
    await proxy.fetch(url := origin.base + path, PIP)
    for origin.serving in (response_bytes(HTML, body=new), response_bytes(status=503)):
        assert (await proxy.fetch(url, PIP)).body == new


async def test_portals_answer_to_a_head_does_not_remove_the_page(proxy, origin):
    origin.serving = response_bytes(HTML, body=LINKS)
    await proxy.fetch(url := f"{origin.base}/simple/a/")
    origin.serving = response_head(HTML, "Content-Length: 999")
    await proxy.fetch(url, method="HEAD")
    origin.stop()
    assert (await proxy.fetch(url)).body == LINKS


async def test_page_that_cannot_be_stored_removes_no_answer_about_a_folder(proxy, origin):
    for origin.serving, status in [
        (response_bytes(status=404), 404),
        (response_bytes(HTML, "Cache-Control: no-store", body=PORTAL), 200),
        (response_bytes(status=503), 404),
    ]:
        assert (await proxy.fetch(f"{origin.base}/a/", "User-Agent: Gradle/4")).status == status
