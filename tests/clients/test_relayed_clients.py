"""The PROXY protocol."""

import socket

import pytest

from proxy.message.relay_header import take_relay_header
from tests.support.messages import FRESH, request_bytes, response_bytes

BINARY = b"\r\n\r\n\0\r\nQUIT\n"
RELAY = {"proxy_protocol_from": "127.0.0.1", "allow": "192.0.2.0/24", "trust": "2001:db8::/32"}


def text_header(client):
    return f"PROXY TCP4 {client} 192.0.2.9 1234 3128\r\n".encode()


def binary_header(client):
    body = socket.inet_pton(socket.AF_INET6, client) + bytes(20) + b"\x04\0\1x"
    return BINARY + b"\x21\x21" + len(body).to_bytes(2) + body


@pytest.mark.parametrize("header", [text_header("192.0.2.1"), binary_header("2001:db8::1")])
def test_header_may_come_byte_by_byte(header):
    assert {take_relay_header(bytearray(header[:end])) for end in range(1, len(header))} == {None}
    assert take_relay_header(buffer := bytearray(header + b"GET"))[-1] == "1"
    assert buffer == b"GET"


@pytest.mark.parametrize(
    ("header", "source", "logged", "status"),
    [
        (binary_header("2001:db8::1"), "127.0.0.1", "2001:db8::1", 200),
        # Allowed, so loopback is out of its reach.
        (text_header("192.0.2.1"), "127.0.0.1", "192.0.2.1", 403),
        (text_header("198.51.100.1"), "127.0.0.1", "198.51.100.1", 403),
        # A health check, which is the balancer's own.
        (b"PROXY UNKNOWN\r\n", "127.0.0.1", "127.0.0.1", 200),
        (BINARY + b"\x20\0\0\0", "127.0.0.1", "127.0.0.1", 200),
        (b"", "127.0.0.1", "127.0.0.1", 400),
        (text_header("nonsense"), "127.0.0.1", "127.0.0.1", 400),
        (BINARY + b"\x21\x11\0\1x", "127.0.0.1", "127.0.0.1", 400),
        (text_header("192.0.2.1"), "127.0.0.2", "127.0.0.2", 400),
    ],
)
async def test_real_client_is_judged_and_logged(
    start_proxy, origin, header, source, logged, status
):
    proxy, origin.serving = await start_proxy(**RELAY), response_bytes(FRESH)
    for _ in range(3):
        await proxy.fetch(origin.url, source="127.0.0.2")
    client = await proxy.connect(source)
    client.send(header + request_bytes(origin.url))
    assert (await client.response()).status == status
    assert [await proxy.log_line() for _ in range(4)][-1].split()[2] == logged


async def test_it_stays_the_client_within_an_intercepted_tunnel(start_proxy, tls_origin):
    proxy = await start_proxy(intercept="*", connect_ports=tls_origin.port, **RELAY)
    client = await proxy.within(tls_origin.authority, first=text_header("192.0.2.1"))
    assert (await client.fetch("/a")).status == 403
    assert [(await proxy.log_line()).split()[2] for _ in range(2)] == ["192.0.2.1"] * 2


async def test_limit_is_for_each_real_client(start_proxy, origin):
    proxy, origin.serving = await start_proxy(max_client_connections=1, **RELAY), response_bytes()
    for address, status in [("2001:db8::1", 200), ("2001:db8::2", 200), ("2001:db8::1", 429)]:
        client = await proxy.connect()
        client.send(binary_header(address) + request_bytes(origin.url))
        assert (await client.response()).status == status
    assert len(origin.visits) == 2
