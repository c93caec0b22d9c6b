import pytest

from tests.support.messages import FRESH, TAG, response_bytes


async def switch(proxy, offline, **options):
    return await proxy.api("offline", "PUT", json={"offline": offline}, **options)


@pytest.mark.parametrize(
    "control",
    ["max-age=1", "no-cache", "must-revalidate", "max-age=1, stale-while-revalidate=999999"],
)
async def test_whatever_is_stored_is_served(proxy, prime, origin, control):
    await prime(f"Cache-Control: {control}", TAG, wait=9 * 86400)
    assert await switch(proxy, True) == await proxy.api("offline") == {"offline": True}
    for asking in ([], ["Cache-Control: max-age=0"], ["Pragma: no-cache"]):
        got = await proxy.fetch(origin.url, *asking)
        assert (got.body, got.cache_status[-14:]) == (b"body", "detail=offline")
    assert await proxy.logged(4) == ["TCP_MISS/200", *["TCP_OFFLINE_HIT/200"] * 3]
    assert (len(origin.visits), await proxy.metric("offline")) == (1, 1)
    await switch(proxy, False)
    await proxy.fetch(origin.url, "Pragma: no-cache")
    assert len(origin.visits) == 2


async def test_all_else_is_a_clear_504(proxy, prime, origin):
    await prime(FRESH, "Vary: Accept")
    await switch(proxy, True)
    for url, fields, method in [
        (origin.base + "/other", [], "GET"),
        (origin.url, ["Accept: other"], "GET"),
        (origin.url, ["Connection: upgrade", "Upgrade: websocket"], "GET"),
        (origin.url, [], "POST"),
        (origin.authority, [], "CONNECT"),
    ]:
        got = await proxy.fetch(url, *fields, method=method)
        assert (got.status, got.cache_status) == (504, "detail=offline")
        assert b"The proxy is offline" in got.body
    assert len(origin.visits) == 1


async def test_intercepted_host_works_offline_after_a_restart(restart, tls_origin, ca_file):
    tls_origin.serving = response_bytes(TAG)
    proxy = await restart(intercept="*", upstream_ca=ca_file)
    await (await proxy.within(tls_origin.authority)).fetch("/a")
    first_ca = proxy.ca_path.read_bytes()
    tls_origin.stop()
    proxy = await restart(intercept="*", offline=True)
    assert (await (await proxy.within(tls_origin.authority)).fetch("/a")).body == b"body"
    assert proxy.ca_path.read_bytes() == first_ca


async def test_switch_takes_only_true_or_false(proxy):
    for body in ("", "[]", '{"offline": "yes"}', b"\xff"):
        assert "true" in (await proxy.api("offline", "PUT", 400, data=body))["error"]
    assert await proxy.api("offline") == {"offline": False}
