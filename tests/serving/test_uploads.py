"""Origins that answer before they have the whole request, and connections that they may close."""

import pytest

from tests.support.messages import chunk, noise, request_bytes, response_bytes

UPLOAD = noise(6_000_000)
FRAMINGS = {
    "length": (f"Content-Length: {len(UPLOAD)}", UPLOAD),
    "chunked": ("Transfer-Encoding: chunked", chunk(UPLOAD) + chunk(b"")),
}


@pytest.mark.parametrize("status", [200, 301, 401, 413, 500])
@pytest.mark.parametrize("ending", ["close", "reset", "send"])
async def test_early_answer_reaches_a_client_that_sends_all_first(proxy, origin, status, ending):
    client = await proxy.ask(origin.url, method="PUT", body=UPLOAD)
    visit = await origin.next_visit()
    getattr(visit, ending)(response_bytes(status=status, body=b"early"))
    if ending != "send":
        await client.writer.drain()
    got = await client.response()
    assert (got.status, got.body) == (status, b"early")


@pytest.mark.parametrize("status", [200, 400])
@pytest.mark.parametrize("framing", FRAMINGS)
async def test_upload_goes_on_while_the_origin_reads(proxy, origin, framing, status):
    field, wire = FRAMINGS[framing]
    client = await proxy.ask(origin.url, field, method="POST")
    client.send(wire[:1000])
    visit = await origin.next_visit()
    visit.send(response_bytes(status=status))
    assert (await client.response()).status == status
    client.send(wire[1000:])
    assert await visit.body() == UPLOAD
    if status == 200:
        origin.serving = response_bytes(body=b"next")
        visit.finish()
        assert (await client.fetch(origin.url)).body == b"next"


@pytest.mark.parametrize("framing", FRAMINGS)
async def test_connection_that_was_answered_early_is_not_used_again(proxy, origin, framing):
    field, wire = FRAMINGS[framing]
    client = await proxy.ask(origin.url, field, method="POST")
    client.send(wire[:1000])
    visit = await origin.next_visit()
    visit.send(response_bytes())
    await client.response()
    client.send(wire[1000:])
    assert await visit.body() == UPLOAD
    await proxy.logged()
    client.send(request_bytes(origin.url))
    assert await visit.reader.read(1) == b""


async def test_origin_may_stream_its_answer_as_the_upload_comes(proxy, origin):
    client = await proxy.ask(origin.url, "Transfer-Encoding: chunked", method="POST")
    visit = await origin.next_visit()
    visit.send(b"HTTP/1.1 200 OK\r\nTransfer-Encoding: chunked\r\n\r\n")
    await client.head()
    for word in (b"one", b"two", b""):
        client.send(chunk(word))
        visit.send(await visit.reader.readexactly(len(chunk(word))))
        assert await client.some_body() == word


@pytest.mark.parametrize(
    ("promise", "method", "is_reused"),
    [
        ([], "GET", True),
        ([], "POST", False),
        (["Keep-Alive: timeout=60, max=100"], "POST", True),
        (["Keep-Alive: timeout=0"], "GET", False),
    ],
)
async def test_doubtful_connection_gets_only_what_can_be_repeated(
    proxy, origin, promise, method, is_reused
):
    origin.serving = response_bytes(*promise)
    client = await proxy.connect()
    client.send(request_bytes(origin.url) + request_bytes(origin.url, method=method))
    await client.response()
    await client.response()
    assert (origin.visits[0].peer == origin.visits[1].peer) == is_reused
