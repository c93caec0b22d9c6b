"""A repeated answer is the one that the usual steps would have given."""

import random
from base64 import b64encode

import pytest
from passlib.hash import ldap_sha1

from proxy.server import repeats
from tests.support.messages import NOW, date, request_bytes, response_bytes

RESPONSES = [
    ["Cache-Control: max-age=4", 'ETag: "{}"'],
    ["Cache-Control: max-age=60", "Vary: Accept", f"Last-Modified: {date(-99)}"],
    ["Cache-Control: max-age=2, stale-while-revalidate=0, public", "Age: 1"],
    ["Cache-Control: max-age=30, immutable", "Set-Cookie: a={}"],
]
REQUESTS = [
    *[[]] * 3,
    ["Accept: a"],
    ["Cache-Control: max-age=2"],
    ["Cache-Control: min-fresh=2"],
    ["Cache-Control: max-stale=2"],
    ["Cache-Control: no-cache"],
    ["Range: bytes=1-2"],
    ['If-None-Match: "1"'],
    ["Authorization: x"],
    ["Referer: http://site.test/"],
]
# Trusted, guarded (which may not have what comes from loopback), and denied.
SOURCES = ["127.0.0.1", "127.0.0.4", "127.0.0.2", "127.0.0.3"]
SETTINGS = {
    "trust_loopback": False,
    "trust": SOURCES[:2],
    "allow": SOURCES[2],
    "via_name": "same",
    "rules": [{"path": "/3", "lifetime": "2500ms"}],
    "tuning": False,
}


async def transcript(proxy, origin, clock, seed, logins):
    draw, said = random.Random(seed), []
    clock.now = float(NOW)
    origin.visits.clear()

    def serve(visit):
        version = len(origin.visits)
        fields = [field.format(version % 2) for field in RESPONSES[int(visit.path[1:])]]
        return response_bytes(*fields, body=b"version %d" % version * 300)

    origin.serving = serve
    clients = {source: await proxy.connect(source) for source in SOURCES[:3]}
    for _ in range(25):
        url, asking = f"{origin.base}/{draw.randrange(4)}", draw.choice(REQUESTS)
        method, version = draw.choice(["GET"] * 5 + ["HEAD"]), draw.choice(["1.1"] * 5 + ["1.0"])
        for _ in range(14):
            clock.now += draw.choice([0] * 6 + [0.1, 0.25, 0.5, 1, -0.3])
            source, fields = draw.choices(SOURCES, [8, 4, 1, 1])[0], [draw.choice(logins), *asking]
            if (roll := draw.random()) < 0.03:
                await proxy.api("offline", "PUT", json={"offline": roll < 0.01})
            elif roll < 0.12:
                other = draw.choice([url, f"{origin.base}/{draw.randrange(4)}"])
                change = draw.choice(["GET", "GET", "DELETE"])
                await proxy.fetch(other, logins[0], "Pragma: no-cache", method=change)
                said.append(None)
            client = clients.get(source) or await proxy.connect(source)
            got = await client.fetch(
                url, *fields, "Connection: keep-alive", method=method, version=version
            )
            said.append((got.status, got.fields, got.body))
    log = [await proxy.log_line() for _ in said]
    return said, log, [visit.head for visit in origin.visits]


@pytest.mark.parametrize(
    ("seed", "settings"),
    [
        (1, {}),
        (2, {"disk": 0, "memory": "16KiB", "policy": "lfu"}),
        (3, {"disk": 0, "memory": "16KiB", "policy": "gd-active-2"}),
        (4, {"htpasswd": True}),
    ],
)
async def test_repeats_change_nothing(
    start_proxy, origin, clock, monkeypatch, tmp_path, seed, settings
):
    logins = ["A: b"]
    if "htpasswd" in settings:
        settings = {"htpasswd": tmp_path / "users"}
        settings["htpasswd"].write_text("".join(f"{u}:{ldap_sha1.hash('p')}\n" for u in "ab"))
        logins = [f"Proxy-Authorization: Basic {b64encode(p).decode()}" for p in (b"a:p", b"b:p")]
    answer, used = repeats.Repeats.answer, []
    monkeypatch.setattr(repeats, "SECONDS_KEPT", 999)
    monkeypatch.setattr(repeats.Repeats, "answer", lambda *a: used.append(answer(*a)) or used[-1])
    quick = await transcript(await start_proxy(**SETTINGS, **settings), origin, clock, seed, logins)
    assert sum(used) > 20
    monkeypatch.setattr(repeats.Repeats, "answer", lambda *a: False)
    usual = await transcript(await start_proxy(**SETTINGS, **settings), origin, clock, seed, logins)
    assert quick == usual


async def test_same_bytes_in_another_tunnel_are_another_request(start_proxy, tls_origin, ca_file):
    proxy = await start_proxy(intercept="*", upstream_ca=ca_file)
    tls_origin.serving = lambda visit: response_bytes(
        *RESPONSES[1], body=visit.headers["host"].encode()
    )
    for authority in (tls_origin.authority, f"site.test:{tls_origin.port}"):
        client = await proxy.within(authority)
        assert {(await client.fetch("/a")).body for _ in range(5)} == {authority.encode()}
    assert (await proxy.fetch("/a")).status == 400


async def test_client_that_does_not_read_is_not_answered_without_bound(start_proxy, origin):
    proxy = await start_proxy()
    origin.serving = response_bytes(*RESPONSES[1], body=bytes(1_000_000))
    client = await proxy.connect()
    for _ in range(3):
        await client.fetch(origin.url)
    client.writer.transport.pause_reading()
    for _ in range(60):
        client.send(request_bytes(origin.url))
        await proxy.metrics()
    assert await proxy.metric("response_bytes_total hit TCP_MEM_HIT") < 40_000_000
