import asyncio
import socket
import threading

import pytest

from proxy.message.errors import BadRequestError
from proxy.message.target import parse_connect_target, parse_url
from proxy.upstream import names as module
from proxy.upstream.errors import UpstreamError
from proxy.upstream.names import Names
from proxy.upstream.resolver import SystemResolver
from tests.support.proxy import Resolver


class SlowResolver(Resolver):
    def __init__(self):
        super().__init__()
        self.asked, self.may_answer = asyncio.Queue(), asyncio.Event()

    async def __call__(self, host):
        self.asked.put_nowait(host)
        await self.may_answer.wait()
        return await super().__call__(host)


async def test_one_lookup_serves_a_crowd_though_its_first_client_leaves():
    names = Names(resolver := SlowResolver())
    first, second = (asyncio.create_task(names.addresses_of("site.test")) for _ in range(2))
    await resolver.asked.get()
    first.cancel()
    resolver.may_answer.set()
    assert await second == await names.addresses_of("site.test") == ["127.0.0.1"]
    assert resolver.asked.empty()


async def test_failure_is_not_remembered_and_an_answer_expires(monkeypatch):
    names = Names(resolver := Resolver())
    with pytest.raises(UpstreamError, match="Name or service not known"):
        await names.addresses_of("new.test")
    monkeypatch.setattr(module, "SECONDS_TO_REMEMBER", 0)
    for address in ("127.0.0.2", "127.0.0.3"):
        resolver.addresses["new.test"] = [address]
        assert await names.addresses_of("new.test") == [address]


async def test_lookups_under_way_are_bounded_and_end_with_the_proxy(monkeypatch):
    monkeypatch.setattr(module, "MAX_UNDER_WAY", 1)
    names = Names(resolver := SlowResolver())
    waiting = asyncio.create_task(names.addresses_of("site.test"))
    await resolver.asked.get()
    with pytest.raises(UpstreamError, match="too many lookups"):
        await names.addresses_of("other.test")
    await names.close()
    with pytest.raises(UpstreamError, match="stopping"):
        await waiting


@pytest.mark.parametrize("host", [b"127.1", b"2130706433", b"0x7f.0.0.1", b"0177.0.0.1", b"1.0X1"])
def test_address_in_a_form_that_the_rules_would_not_know_is_refused(host):
    with pytest.raises(BadRequestError, match="four decimal numbers"):
        parse_url(b"http://%b/" % host)
    with pytest.raises(BadRequestError, match="four decimal numbers"):
        parse_connect_target(host + b":443")


@pytest.mark.parametrize("host", ["10.0.0.1", "1.2.3.4.test", "0xide", "cafe", "3f2a9c1b7e44"])
def test_usual_address_and_names_with_digits_are_accepted(host):
    assert parse_url(f"http://{host}/".encode())[0].host == host


async def test_slow_names_delay_no_other(monkeypatch):
    release, began = threading.Event(), threading.Semaphore(0)

    def getaddrinfo(host, *arguments, **options):
        if host.startswith(b"slow"):
            began.release()
            release.wait()
        return [(socket.AF_INET, socket.SOCK_STREAM, 0, "", ("127.0.0.9", 0))]

    monkeypatch.setattr(socket, "getaddrinfo", getaddrinfo)
    names = Names(SystemResolver())
    slow = [asyncio.create_task(names.addresses_of(f"slow{n}.test")) for n in range(60)]
    try:
        for _ in slow:
            await asyncio.to_thread(began.acquire)
        assert await names.addresses_of("quick.test") == ["127.0.0.9"]
        await names.close()
        outcomes = await asyncio.gather(*slow, return_exceptions=True)
        assert {type(outcome) for outcome in outcomes} == {UpstreamError}
    finally:
        release.set()
