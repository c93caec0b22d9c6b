"""A client gets every byte however slow it is, and a cut never looks like an end."""

import asyncio
import os
import ssl

import h11
import pytest

from proxy.settings.schema import Settings
from tests.support.messages import (
    CACHED_ONLY,
    FRESH,
    chunk,
    noise,
    request_bytes,
    response_bytes,
    response_head,
)

BODY = noise(3_000_000)
UNSTORED = "Cache-Control: no-store"
FRAMED = {
    "length": lambda *fields: response_bytes(*fields, body=BODY),
    "chunked": lambda *fields: (
        response_head(*fields, "Transfer-Encoding: chunked") + chunk(BODY) + chunk(b"")
    ),
    "close": lambda *fields: response_head(*fields) + BODY,
}
WINDOW = 16 * 1024


@pytest.fixture(params=["https URL", "intercepted", "through a parent"])
async def slow_client(request, start_proxy, tls_origin, ca_file):
    """It has asked the TLS origin, and reads nothing until the test does."""
    settings = {"upstream_ca": ca_file}
    if request.param == "through a parent":
        settings["parent"] = f"http://{(await start_proxy()).address}"
    if request.param == "intercepted":
        proxy = await start_proxy(intercept="*", **settings)
        client = await proxy.within(tls_origin.authority, window=WINDOW)
    else:
        proxy = await start_proxy(**settings)
        client = await proxy.connect(window=WINDOW)
    client.send(request_bytes(tls_origin.url))
    client.proxy = proxy
    return client


@pytest.mark.parametrize("framing", FRAMED)
async def test_tls_origin_that_closes_loses_no_tail(slow_client, tls_origin, framing):
    (await tls_origin.next_visit()).close(FRAMED[framing](UNSTORED))
    await slow_client.head()
    received = b""
    while data := await slow_client.some_body():
        received += data
        await asyncio.sleep(0)
    assert received == BODY


@pytest.mark.parametrize("framing", FRAMED)
async def test_tls_stream_cut_within_a_record_is_seen_cut(slow_client, tls_origin, framing):
    visit = await tls_origin.next_visit()
    visit.send(FRAMED[framing](FRESH)[:1000])
    await slow_client.head()
    os.write(visit.writer.get_extra_info("socket").fileno(), b"\x17\x03\x03\x40\x00half a record")
    visit.writer.transport.abort()
    with pytest.raises((h11.RemoteProtocolError, ConnectionError, ssl.SSLError)):
        await slow_client.rest_of_body()
    assert (await slow_client.proxy.fetch(tls_origin.url, CACHED_ONLY)).status == 504


@pytest.mark.parametrize("field", [FRESH, UNSTORED])
async def test_idle_timeout_spares_a_client_whose_tail_is_unsent(start_proxy, origin, field):
    proxy = await start_proxy(idle_timeout="200ms")
    origin.serving = response_bytes(field, body=BODY)
    await proxy.fetch(origin.url)
    slow = await proxy.connect(window=WINDOW)
    slow.send(request_bytes(origin.url))
    await slow.head()
    for _ in range(2):
        assert await (await proxy.connect()).is_closed()
    assert await slow.rest_of_body() == BODY
    assert [result[-8:] for result in await proxy.logged(2)] in (
        ["MISS/200"] * 2,
        ["MISS/200", "_HIT/200"],
    )


@pytest.mark.parametrize("size", [200_000, len(BODY)])
async def test_log_says_aborted_if_the_kernel_still_had_the_tail(proxy, origin, prime, size):
    await prime(FRESH, body=BODY[:size])
    await proxy.log_line()
    client = await proxy.connect(window=4096)
    client.send(request_bytes(origin.url))
    await client.head()
    client.leave()
    result, sent = (await proxy.log_line()).split()[3:5]
    assert (result.endswith("HIT_ABORTED/200"), int(sent) < size) == (True, True)


async def test_slow_client_under_a_portable_build_of_python(proxy, origin, prime, monkeypatch):
    monkeypatch.delattr("socket.TCP_NOTSENT_LOWAT", raising=False)
    await prime(FRESH, body=BODY)
    slow = await proxy.connect(window=WINDOW)
    slow.send(request_bytes(origin.url))
    await slow.head()
    assert await slow.rest_of_body() == BODY
    assert (await proxy.logged(2))[1].endswith("HIT/200")


@pytest.mark.parametrize(
    ("settings", "seconds"),
    [({}, 900), ({"client_timeout": "5s"}, 5), ({"client_timeout": 5, "send_timeout": "1h"}, 3600)],
)
def test_longest_pause(settings, seconds):
    assert Settings(**settings).longest_pause == seconds


async def test_stalled_reader_of_an_unkept_body_is_left_behind(start_proxy, origin, monkeypatch):
    monkeypatch.setattr("proxy.store.spool.LONGEST_HOLD_UP", 0.1)
    proxy, body = await start_proxy(disk=0, memory="1MiB"), BODY * 8
    stalled = await proxy.connect(window=WINDOW)
    stalled.send(request_bytes(origin.url))
    visit = await origin.next_visit()
    visit.send(response_head(FRESH, "Transfer-Encoding: chunked") + chunk(b"start"))
    await stalled.head()
    other = await proxy.ask(origin.url)
    await other.head()
    visit.finish(chunk(body) + chunk(b""))
    assert await other.rest_of_body() == b"start" + body
    with pytest.raises((h11.RemoteProtocolError, ConnectionError)):
        await stalled.rest_of_body()
