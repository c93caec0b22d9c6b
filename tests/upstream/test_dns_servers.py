import asyncio

import dns.message
import dns.rcode
import dns.rrset
import pytest

from proxy.common.values import Address
from proxy.upstream import dns_servers as module
from proxy.upstream.dns_servers import DnsServers
from tests.support.messages import response_bytes


class Server(asyncio.DatagramProtocol):
    """For each kind of record it has addresses or an error code. Else it is silent."""

    def __init__(self, answers):
        self.answers, self.asked = answers, 0

    def connection_made(self, transport):
        self.transport, self.address = transport, Address(*transport.get_extra_info("sockname"))

    def datagram_received(self, data, peer):
        self.asked += 1
        response = dns.message.make_response(dns.message.from_wire(data))
        name, kind = response.question[0].name, response.question[0].rdtype.name
        if (answer := self.answers.get(kind)) is None:
            return
        if isinstance(answer, int):
            response.set_rcode(answer)
        else:
            response.answer.append(dns.rrset.from_text(name, 60, "IN", kind, answer))
        self.transport.sendto(response.to_wire(), peer)


@pytest.fixture
def start_server(cleanup):
    async def start(**answers):
        transport, server = await asyncio.get_running_loop().create_datagram_endpoint(
            lambda: Server(answers), ("127.0.0.1", 0)
        )
        cleanup.callback(transport.close)
        return server

    return start


async def test_origins_are_looked_up_there_alone(start_server, start_proxy, start_origin):
    server, origin = await start_server(A="127.0.0.7", AAAA=0), await start_origin(host="127.0.0.7")
    proxy, origin.serving = await start_proxy(resolver=str(server.address)), response_bytes()
    assert (await proxy.fetch(f"http://site.test:{origin.port}/")).body == b"body"


@pytest.mark.parametrize(
    ("answers", "found"),
    [
        ({"A": "127.0.0.7", "AAAA": "::1"}, ["127.0.0.7", "::1"]),
        ({"A": dns.rcode.NOERROR, "AAAA": "::1"}, ["::1"]),
        ({"A": "127.0.0.7", "AAAA": dns.rcode.NXDOMAIN}, ["127.0.0.7"]),
        ({"A": "127.0.0.7"}, ["127.0.0.7"]),
    ],
)
async def test_either_kind_of_address_will_do(start_server, answers, found):
    assert await DnsServers([(await start_server(**answers)).address])("site.test") == found


@pytest.mark.parametrize(
    ("code", "words"),
    [
        (dns.rcode.NXDOMAIN, "no such name"),
        (dns.rcode.NOERROR, "no address"),
        (dns.rcode.REFUSED, "refused"),
        (None, "no server in the resolver setting answered"),
    ],
)
async def test_failure_names_its_cause(start_server, monkeypatch, code, words):
    if code is None:
        monkeypatch.setattr(module, "SECONDS_FOR_ALL", 0.05)
    with pytest.raises(OSError, match=words):
        await DnsServers([(await start_server(A=code, AAAA=code)).address])("site.test")


async def test_server_that_fails_is_asked_last_from_then_on(start_server):
    failing = await start_server(A=dns.rcode.SERVFAIL, AAAA=dns.rcode.SERVFAIL)
    working = await start_server(A="127.0.0.7", AAAA="::1")
    resolve = DnsServers([failing.address, working.address])
    assert await resolve("a.test") == await resolve("b.test") == ["127.0.0.7", "::1"]
    assert failing.asked == 2


async def test_no_server_is_asked_for_localhost_or_an_overlong_name(start_server):
    resolve = DnsServers([(server := await start_server()).address])
    assert await resolve("localhost") == ["127.0.0.1", "::1"]
    with pytest.raises(OSError, match="not a name"):
        await resolve("a." * 128)
    assert server.asked == 0
