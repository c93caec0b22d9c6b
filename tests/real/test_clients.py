"""The installed command, with programs that people really use."""

import asyncio
import base64
import hashlib
import os
import re
import signal

import pytest
from playwright.async_api import async_playwright

from proxy.tls.hello import HelloReader
from tests.real.conftest import program, run
from tests.support.messages import (
    FRESH,
    TAG,
    chunk,
    noise,
    request_bytes,
    response_bytes,
    response_head,
)
from tests.support.proxy import scrape, until_metric


async def test_curl_gets_a_hit_that_is_logged_and_counted(serve, origin):
    proxy = await serve()
    origin.serving = response_bytes(FRESH)
    miss, hit = [(await proxy.curl("-i", origin.url)).out for _ in range(2)]
    assert "Cache-Status: gammaproxy; fwd=uri-miss; stored\r\n" in miss
    assert "Cache-Status: gammaproxy; hit; ttl=" in hit
    assert hit.endswith("\r\n\r\nbody")
    assert [(await proxy.log_line()).split()[3] for _ in range(2)] == [
        "TCP_MISS/200",
        "TCP_MEM_HIT/200",
    ]
    assert (await scrape(proxy.admin_url))["gammaproxy_requests_total hit TCP_MEM_HIT"] == 1
    assert f"curl -i -x {proxy.url} " in proxy.banner
    assert await proxy.stop() == ""


async def test_offer_of_http2_does_not_keep_a_client_from_hits(serve, origin):
    proxy = await serve()
    origin.serving = response_bytes(FRESH)
    offer = ("-H", "Connection: Upgrade, HTTP2-Settings", "-H", "Upgrade: h2c")
    assert [(await proxy.curl(*offer, origin.url)).out for _ in range(2)] == ["body", "body"]
    assert [visit.headers.get("upgrade") for visit in origin.visits] == [None]


async def test_curl_does_tls_through_a_tunnel(serve, tls_origin, ca_file):
    proxy = await serve()
    tls_origin.serving = response_bytes()
    assert (await proxy.curl("--cacert", ca_file, tls_origin.url)).out == "body"
    assert " TCP_TUNNEL/200 " in await proxy.log_line()


async def test_curl_uploads_a_stream_after_100_continue(serve, origin):
    proxy, data = await serve(), bytes(range(256)) * 9000
    uploading = asyncio.create_task(proxy.curl("-i", "-T", "-", origin.url, stdin=data))
    visit = await origin.next_visit()
    visit.send(response_head(status=100))
    assert await visit.body() == data
    visit.finish(response_bytes(status=201))
    assert re.findall(r"HTTP/1.1 (\d+)", (await uploading).out) == ["100", "201"]


async def test_curl_resumes_a_download_from_the_store(serve, origin, tmp_path):
    proxy, file = await serve(), tmp_path / "download"
    origin.serving = response_bytes(FRESH, body=b"0123456789")
    await proxy.curl(origin.url)
    file.write_bytes(b"0123")
    await proxy.curl("-C", "-", "-o", file, origin.url)
    assert (file.read_bytes(), len(origin.visits)) == (b"0123456789", 1)


async def test_curl_resumes_a_download_that_the_origin_cut(serve, origin, tmp_path):
    proxy, file, body = await serve(), tmp_path / "download", noise(5_000_000)
    first = asyncio.create_task(proxy.curl("-o", file, origin.url))
    (await origin.next_visit()).close(response_bytes(FRESH, TAG, body=body)[:-1_000_000])
    assert (await first).status == 18
    cut = file.stat().st_size
    rest = f"Content-Range: bytes {cut}-4999999/5000000"
    origin.serving = response_bytes(FRESH, TAG, rest, status=206, body=body[cut:])
    for _ in range(2):
        os.truncate(file, cut)
        await proxy.curl("-C", "-", "-o", file, origin.url)
        assert file.read_bytes() == body
    assert [visit.headers.get("range") for visit in origin.visits] == [None, f"bytes={cut}-"]


async def test_hundred_curl_transfers_make_one_request(serve, origin, tmp_path):
    proxy, body = await serve(), noise(2_000_000)
    parallel = ("--parallel", "--parallel-immediate", "--parallel-max", 100)
    transfers = [word for number in range(100) for word in ("-o", number, origin.url)]
    curl = asyncio.create_task(proxy.curl(*parallel, *transfers, cwd=tmp_path))
    visit = await origin.next_visit()
    await until_metric(proxy.admin_url, "waiting_requests", 99)
    visit.finish(response_bytes(FRESH, body=body))
    assert ((await curl).status, len(origin.visits)) == (0, 1)
    assert all((tmp_path / str(number)).read_bytes() == body for number in range(100))


@pytest.mark.parametrize("version", ["--http1.1", "--http1.0"])
@pytest.mark.parametrize("dying", ["origin", "proxy"])
async def test_curl_reports_a_cut_body(serve, origin, version, dying):
    proxy = await serve()
    command = [program("curl"), "-q", "-sN", version, "--noproxy", "", "-x", proxy.url, origin.url]
    curl = await asyncio.create_subprocess_exec(*command, stdout=asyncio.subprocess.PIPE)
    visit = await origin.next_visit()
    visit.send(response_head("Transfer-Encoding: chunked") + chunk(b"part"))
    assert await curl.stdout.readexactly(4) == b"part"
    if dying == "origin":
        visit.close()
    else:
        proxy.process.send_signal(signal.SIGKILL)
    partial_file, receive_error = 18, 56
    assert await curl.wait() in (partial_file, receive_error)


PAGE = b"""<!doctype html><link rel=icon href=data:,><link rel=stylesheet href=/style.css>
<p id=text></p><img src=/image.svg><script src=/script.js></script>"""
SITE = {
    "/": ("text/html", PAGE),
    "/style.css": ("text/css", b"p { color: rgb(1, 2, 3) }"),
    "/script.js": ("text/javascript", b"text.textContent = 'script ran'"),
    "/image.svg": (
        "image/svg+xml",
        b'<svg xmlns="http://www.w3.org/2000/svg" width="7" height="7"/>',
    ),
}


def browser_flags(proxy):
    return [
        f"--proxy-server={proxy.url}",
        # Only loopback goes to the proxy, and the browser's own errands go nowhere.
        "--proxy-bypass-list=*;<-loopback>",
        "--host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE 127.0.0.1",
        "--disable-quic",
    ]


async def test_chromium_loads_a_page_and_a_second_profile_gets_hits(serve, origin):
    chromium, proxy = program("chromium", "chromium-browser", "google-chrome"), await serve()
    origin.serving = lambda visit: response_bytes(
        FRESH, f"Content-Type: {SITE[visit.path][0]}", body=SITE[visit.path][1]
    )
    async with async_playwright() as playwright:
        browser = await playwright.chromium.launch(
            executable_path=chromium, args=browser_flags(proxy)
        )
        for _ in range(2):
            page = await browser.new_page()
            await page.goto(origin.base + "/")
            shown = await page.evaluate(
                "[text.textContent, getComputedStyle(text).color, document.images[0].naturalWidth]"
            )
            assert shown == ["script ran", "rgb(1, 2, 3)", 7]
        await browser.close()
    logged = [tuple(line.split()[3:7:3]) for line in (await proxy.stop()).splitlines()]
    codes = ("TCP_MISS/200", "TCP_MEM_HIT/200")
    assert sorted(logged) == sorted((code, origin.base + path) for code in codes for path in SITE)


async def test_calamaris_reads_every_kind_of_line(proxy, origin, clock):
    calamaris = program("calamaris")
    tag = 'ETag: "v1"'
    origin.serving = response_bytes(FRESH, tag, "Content-Type: text/html; charset=utf-8")
    for fields in ([], [], ['If-None-Match: "v1"'], ["Pragma: no-cache"], ["Range: bytes=1-2"]):
        await proxy.fetch(origin.url + "?q=1", *fields)
    clock.now += 61
    origin.serving = response_bytes(tag, status=304)
    await proxy.fetch(origin.url + "?q=1")
    origin.serving = response_bytes("Content-Type: odd type \xe9")
    await proxy.fetch(origin.base + '/\xe9"', method="POST")
    await proxy.fetch("http://unknown.test/")
    await proxy.fetch("unknown.test:443", method="CONNECT")
    await proxy.fetch("not-a-url")
    for data in (request_bytes(origin.authority, method="CONNECT"), b"\x16\x03"):
        client = await proxy.connect()
        client.send(data)
        client.writer.write_eof()
        await client.reader.read()
    log = "".join([await proxy.log_line() for _ in range(12)])

    async def counts(text):
        report = (await run(calamaris, "-a", stdin=text.encode())).out
        labels = ("lines parsed", "invalid lines", "Total amount cached")
        return [int(re.search(rf"{label}:\s+\w+\s+(\d+)", report)[1]) for label in labels]

    assert await counts(log) == [12, 0, 4]
    assert (await counts(log + "not a log line\n"))[1] == 1


async def test_chromium_loads_an_intercepted_page_and_opens_a_websocket(
    serve, tls_origin, ca_file, tmp_path
):
    """It trusts the CA as `gammaproxy ca` says to, in a home folder of its own."""
    chromium = program("chromium", "chromium-browser", "google-chrome")
    proxy = await serve(
        "--intercept", "127.0.0.1", "--upstream-ca", ca_file, "--cache-dir", tmp_path
    )
    (database := tmp_path / ".pki/nssdb").mkdir(parents=True)
    trust = f"-d sql:{database} -A -t C,, -n gammaproxy -i {tmp_path}/ca/ca.pem"
    assert (await run(program("certutil"), *trust.split())).status == 0

    def serve_site(visit):
        if key := visit.headers.get("sec-websocket-key"):
            digest = hashlib.sha1(f"{key}258EAFA5-E914-47DA-95CA-C5AB0DC85B11".encode()).digest()
            accept = f"Sec-WebSocket-Accept: {base64.b64encode(digest).decode()}"
            head = response_head("Connection: Upgrade", "Upgrade: websocket", accept, status=101)
            return head + b"\x81\x05hello"
        media_type, body = SITE[visit.path]
        return response_bytes(FRESH, f"Content-Type: {media_type}", body=body)

    tls_origin.serving = serve_site
    async with async_playwright() as playwright:
        browser = await playwright.chromium.launch(
            executable_path=chromium, args=browser_flags(proxy), env={"HOME": str(tmp_path)}
        )
        for _ in range(2):
            page = await browser.new_page()
            response = await page.goto(tls_origin.base + "/")
            assert await page.evaluate("text.textContent") == "script ran"
        assert "hit" in response.headers["cache-status"]
        listen = "new Promise(say => new WebSocket('/ws').onmessage = event => say(event.data))"
        assert await page.evaluate(listen) == "hello"
        await browser.close()


async def test_chromium_is_told_from_wget_by_its_hello(serve):
    """Only a client like wget can mean distrust by leaving a connection unused."""
    chromium, proxy = program("chromium", "chromium-browser", "google-chrome"), await serve()
    hellos = []

    async def note_hello(reader, writer):
        head = await reader.readexactly(5)
        hellos.append(HelloReader().read(head + await reader.readexactly(int.from_bytes(head[3:]))))
        writer.close()

    async with await asyncio.start_server(note_hello, "127.0.0.1") as server:
        url = f"https://127.0.0.1:{server.sockets[0].getsockname()[1]}/"
        await run(program("wget"), "--no-proxy", "--tries=1", "-O-", url)
        async with async_playwright() as playwright:
            browser = await playwright.chromium.launch(
                executable_path=chromium, args=browser_flags(proxy)
            )
            with pytest.raises(Exception, match="net::ERR"):
                await (await browser.new_page()).goto(url)
            await browser.close()
    assert [hello.is_from_browser for hello in hellos[:2]] == [False, True]
