"""Origins that log in a connection, as NTLM and Negotiate do."""

import pytest

from tests.support.messages import CACHED_ONLY, response_bytes


@pytest.fixture(params=["NTLM", "Negotiate"])
def scheme(request, origin):
    users = {}

    def answer(visit):
        if token := visit.headers.get("authorization"):
            users[visit.peer] = token.split()[1].encode()
        if visit.peer not in users:
            return response_bytes(f"WWW-Authenticate: {request.param}", status=401)
        return response_bytes("Cache-Control: public, max-age=60", body=users[visit.peer])

    origin.serving = answer
    return request.param


async def test_login_stays_with_its_client(proxy, origin, scheme):
    ann, bob = await proxy.connect(), await proxy.connect()
    challenge = await ann.fetch(origin.url)
    assert (challenge.status, challenge["Proxy-Support"]) == (401, "Session-Based-Authentication")
    await ann.fetch(origin.url, f"Authorization: {scheme} ann")
    assert (await bob.fetch(origin.url)).status == 401
    await bob.fetch(origin.url, f"Authorization: {scheme} bob")
    for options in ({}, {"method": "POST", "body": b"form"}):
        assert (await ann.fetch(origin.url, **options)).body == b"ann"
        assert (await bob.fetch(origin.url, **options)).body == b"bob"
    assert (await proxy.fetch(origin.url, CACHED_ONLY)).status == 504


async def test_logged_in_connection_ends_with_its_client(proxy, origin, scheme):
    ann = await proxy.connect()
    await ann.fetch(origin.url, f"Authorization: {scheme} ann")
    ann.leave()
    await proxy.until("client_connections", 0)
    assert (await proxy.fetch(origin.url)).status == 401
    assert origin.visits[0].reader.at_eof()
