import asyncio
import random

import aiohttp
import pytest
from aiohttp import web

from tests.support.messages import FRESH, request_bytes, response_bytes, response_head
from tests.support.pressure import PLENTY, bytes_accepted

GREETING = b"HELLO tunnel\r\n\r\n"
UPGRADE = ("Connection: Upgrade", "Upgrade: websocket")


async def open_tunnel(proxy, origin):
    """The greeting goes in the same write as the CONNECT."""
    client = await proxy.connect()
    client.send(request_bytes(origin.authority, method="CONNECT") + GREETING)
    assert (await client.raw_head()).startswith(b"HTTP/1.1 200 ")
    visit = await origin.next_visit()
    assert visit.head == GREETING
    return client, visit


@pytest.mark.parametrize("host", ["127.0.0.1", "::1"])
@pytest.mark.parametrize("client_ends_first", [True, False])
async def test_each_direction_ends_by_itself(proxy, start_origin, host, client_ends_first):
    origin = await start_origin(host=host)
    client, visit = await open_tunnel(proxy, origin)
    data = random.Random(2).randbytes(3_000_000)
    first, second = (client, visit) if client_ends_first else (visit, client)
    for sender, receiver in ((first, second), (second, first)):
        sender.writer.write(data)
        sender.writer.write_eof()
        assert await receiver.reader.read() == data
    fields = (await proxy.log_line()).split()
    assert (fields[3], *fields[5:7]) == ("TCP_TUNNEL/200", "CONNECT", origin.authority)
    assert len(data) < int(fields[4]) < len(data) + 100
    metrics = await proxy.metrics()
    assert metrics["gammaproxy_tunnels"] == metrics["gammaproxy_client_connections"] == 0


async def test_client_that_ends_before_the_tunnel_is_up(proxy, origin):
    origin.serving = b"answer"
    client = await proxy.connect()
    client.send(request_bytes(origin.authority, method="CONNECT") + GREETING)
    client.writer.write_eof()
    assert (await client.reader.read()).endswith(b"\r\n\r\nanswer")


async def test_server_that_speaks_first_and_closes(proxy):
    def greet(reader, writer):
        writer.write(b"220 banner")
        writer.close()

    server = await asyncio.start_server(greet, "127.0.0.1", 0)
    client = await proxy.connect()
    client.send(request_bytes(f"site.test:{server.sockets[0].getsockname()[1]}", method="CONNECT"))
    assert (await client.reader.read()).endswith(b"\r\n\r\n220 banner")
    server.close()


async def test_reset_is_passed_on_as_a_reset(proxy, origin):
    client, visit = await open_tunnel(proxy, origin)
    visit.reset()
    with pytest.raises(ConnectionResetError):
        await client.reader.read()


@pytest.mark.parametrize("upwards", [True, False])
async def test_tunnel_has_back_pressure(proxy, origin, upwards):
    sender, receiver = (await open_tunnel(proxy, origin))[:: 1 if upwards else -1]
    sent = await bytes_accepted(sender.writer)
    assert sent < PLENTY
    assert await receiver.reader.readexactly(sent) == bytes(sent)


async def test_idle_tunnel_times_out(start_proxy, origin):
    proxy = await start_proxy(tunnel_timeout="200ms")
    _, visit = await open_tunnel(proxy, origin)
    assert await visit.until_closed() == b""
    assert await proxy.logged() == ["TCP_TUNNEL_TIMEDOUT/200"]


async def test_bytes_behind_a_failed_connect_are_not_read_as_requests(proxy, origin):
    client = await proxy.connect()
    client.send(request_bytes("unknown.test:443", method="CONNECT") + request_bytes(origin.url))
    assert (await client.response()).status == 502
    assert await client.is_closed()
    assert origin.visits == []


async def test_upgrade_keeps_the_bytes_next_to_both_heads(proxy, origin):
    client = await proxy.connect()
    client.send(request_bytes(origin.url, *UPGRADE) + b"early")
    visit = await origin.next_visit()
    assert (visit.headers["connection"], visit.headers["upgrade"]) == ("upgrade", "websocket")
    visit.send(response_head(*UPGRADE, status=101) + b"first frame")
    head = await client.raw_head()
    assert head.startswith(b"HTTP/1.1 101 ")
    assert b"\r\nUpgrade: websocket\r\n" in head
    assert await client.reader.readexactly(11) == b"first frame"
    assert await visit.reader.readexactly(5) == b"early"


async def test_declined_upgrade_is_an_ordinary_exchange(proxy, origin):
    origin.serving = response_bytes(FRESH)
    client = await proxy.connect()
    assert (await client.fetch(origin.url, *UPGRADE)).body == b"body"
    assert (await client.fetch(origin.url)).body == b"body"


async def test_real_websocket_client_and_server(proxy, cleanup):
    async def shout(request):
        socket = web.WebSocketResponse()
        await socket.prepare(request)
        async for message in socket:
            await socket.send_str(message.data.upper())
        return socket

    runner = web.ServerRunner(web.Server(shout))
    await runner.setup()
    cleanup.push_async_callback(runner.cleanup)
    await web.TCPSite(runner, "127.0.0.1", 0).start()
    url = f"http://site.test:{runner.addresses[0][1]}/"
    async with (
        aiohttp.ClientSession(proxy=f"http://{proxy.address}") as session,
        session.ws_connect(url) as socket,
    ):
        await socket.send_str("x" * 300_000)
        assert await socket.receive_str() == "X" * 300_000
    assert await proxy.logged() == ["TCP_TUNNEL/101"]
