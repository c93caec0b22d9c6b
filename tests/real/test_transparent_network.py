"""The files in config/transparent, with the real dnsmasq and nftables."""

import asyncio
import sys
from pathlib import Path

import pytest

from tests.real import network
from tests.real.conftest import COMMAND, program, run

RECIPES = Path(__file__).parents[2] / "config/transparent"
TRUE_NAMES = (
    *("--conf-file=/dev/null", "--no-resolv", "--bind-interfaces", "--listen-address=192.168.1.1"),
    *("--local=/example/", "--host-record=mirror.example,198.51.100.10,2001:db8::10"),
    "--host-record=www.mirror.example,other.example,198.51.100.10",
)


class Lan:
    def __init__(self, folder, ca_file, client, router):
        self.client, self.router, self._folder, self._ca_file = client, router, folder, ca_file

    async def dnsmasq(self, *flags):
        path = program("dnsmasq", "/usr/sbin/dnsmasq")
        await self.router.start(path, "--no-daemon", "--no-hosts", *flags, ready=b"started")

    async def use_dns(self, machine, server):
        (file := self._folder / f"resolv.{machine.pid}").write_text(f"nameserver {server}\n")
        await do(machine, "mount", "--bind", file, "/etc/resolv.conf")

    async def serve(self, *flags):
        flags += ("--listen", "127.0.0.1:0", "--admin", "127.0.0.1:0", "--disk", 0, "--no-tuning")
        flags += ("--allow", "192.168.1.0/24,fd00::/64", "--intercept", "www.mirror.example")
        flags += ("--upstream-ca", self._ca_file, "--cache-dir", self._folder / "cache")
        return await self.router.start(COMMAND, "serve", *flags, ready=b"example.com/\n")

    async def get(self, url, *flags):
        """Who answered, and the start of what the proxy did, if it saw the request."""
        trusted = self._folder / "cache/ca/ca.pem" if "//www." in url else self._ca_file
        curl = (program("curl"), "-q", "-sS", "--noproxy", "*", "--cacert", trusted, "-i")
        head, _, body = (await do(self.client, *curl, *flags, url)).partition("\r\n\r\n")
        return body, head.partition("Cache-Status: gammaproxy; ")[2][:3]


async def do(machine, *command, stdin=""):
    done = await run(*machine.enter, *command, stdin=stdin.encode())
    assert (done.status, done.err) == (0, "")
    return done.out


async def logged(proxy, count):
    """The client, the result and the target of each."""
    lines = [(await proxy.stdout.readline()).decode().split() for _ in range(count)]
    return {(line[2], line[3], line[6]) for line in lines}


@pytest.fixture
async def lan(cleanup, authority, ca_file, tmp_path):
    try:
        router = await network.Machine(cleanup).another()
    except (FileNotFoundError, asyncio.IncompleteReadError):
        pytest.skip("this system does not let a user make network namespaces")
    machines = {"router": router}
    machines["client"], machines["outside"] = await router.another(), await router.another()
    for name, wiring in network.WIRING.items():
        commands = wiring.format_map({name: each.pid for name, each in machines.items()})
        ip = program("ip", "/usr/sbin/ip")
        await do(machines[name], ip, "-batch", "-", stdin=f"link set lo up{commands}\n")
    leaf = authority.issue_cert("mirror.example", "www.mirror.example", "198.51.100.10")
    leaf.private_key_and_cert_chain_pem.write_to_path(pem := tmp_path / "origin.pem")
    await machines["outside"].start(sys.executable, "-P", network.__file__, pem, ready=b"ready")
    lan = Lan(tmp_path, ca_file, machines["client"], router)
    await lan.dnsmasq(*TRUE_NAMES)
    return lan


async def test_dns_sends_some_names_to_the_proxy(lan):
    await lan.dnsmasq(f"--conf-file={RECIPES}/dnsmasq.conf")
    for machine in (lan.client, lan.router):
        await lan.use_dns(machine, "192.168.1.2")
    proxy = await lan.serve("--transparent", "0.0.0.0:80,0.0.0.0:443", "--resolver", "192.168.1.1")
    assert await lan.get("http://other.example/") == ("198.51.100.10 80", "")
    assert [(await lan.get("http://mirror.example/"))[1] for _ in "12"] == ["fwd", "hit"]
    assert (await lan.get("https://mirror.example/"))[1] == ""
    for did in ("fwd", "hit"):
        assert await lan.get("https://www.mirror.example/") == ("198.51.100.10 443", did)
    assert ("192.168.1.10", "TCP_TUNNEL/200", "mirror.example:443") in await logged(proxy, 5)
    assert "2001:db8" not in await do(lan.client, "getent", "ahosts", "mirror.example")
    assert "leads back" in (await lan.get("http://192.168.1.2/"))[0]


async def test_router_turns_connections_aside(lan):
    rules = (RECIPES / "nftables.conf").read_text().replace("#tcp", "tcp")
    for loaded in (rules, rules.replace(" 80 ", " {80, 8080} ").replace(" 443 ", " {443, 8443} ")):
        await do(lan.router, program("nft", "/usr/sbin/nft"), "-f", "-", stdin=loaded)
    for machine in (lan.client, lan.router):
        await lan.use_dns(machine, "192.168.1.1")
    proxy = await lan.serve("--transparent", "[::]:3129", "--connect-ports", "443,8443")
    forged = ("http://198.51.100.66/", "-H", "Host: other.example")
    assert await lan.get(*forged) == ("198.51.100.10 80", "fwd")
    assert await lan.get("http://other.example/") == ("198.51.100.10 80", "hit")
    # What the client does not name is as it dialled.
    assert await lan.get("http://198.51.100.66/", "-H", "Host:") == ("198.51.100.66 80", "fwd")
    assert await lan.get("http://[2001:db8::10]/", "-H", "Host:") == ("2001:db8::10 80", "fwd")
    portless = ("http://other.example:8080/", "-H", "Host: other.example")
    assert await lan.get(*portless) == ("198.51.100.10 8080", "fwd")
    assert await lan.get("https://198.51.100.10/") == ("198.51.100.10 443", "")
    assert (await lan.get("https://mirror.example:8443/", "-6"))[0].endswith(" 8443")
    assert await lan.get("https://www.mirror.example:8443/") == ("198.51.100.10 8443", "fwd")
    assert await logged(proxy, 8) >= {
        ("192.168.1.10", "TCP_TUNNEL/200", "198.51.100.10:443"),
        ("fd00::10", "TCP_TUNNEL/200", "mirror.example:8443"),
    }
    assert "leads back" in (await lan.get("http://192.168.1.2:3129/"))[0]
