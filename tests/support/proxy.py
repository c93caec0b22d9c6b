"""The proxy inside the test's event loop, with a clock and a resolver that the test controls."""

import asyncio
import os
import socket
import ssl
from contextlib import asynccontextmanager
from tempfile import TemporaryDirectory

import aiohttp
from prometheus_client.parser import text_string_to_metric_families

from proxy.app.running import running_proxy
from proxy.settings.schema import Settings
from tests.support.client import Client
from tests.support.messages import NOW, request_bytes

TIERS = {"memory only": {"disk": 0}, "both tiers": {}, "disk only": {"memory": 0}}


def strict_context(ca_path):
    context = ssl.create_default_context(cafile=ca_path)
    context.verify_flags |= ssl.VERIFY_X509_STRICT
    context.set_alpn_protocols(["h2", "http/1.1"])
    return context


class Clock:
    def __init__(self):
        self.now = float(NOW)

    def __call__(self):
        return self.now


class Resolver:
    """Knows `site.test` alone, so that no test can reach the real DNS."""

    def __init__(self):
        self.addresses = {"site.test": ["127.0.0.1"]}

    async def __call__(self, host):
        if host == "silent.test":
            await asyncio.Event().wait()
        if host not in self.addresses:
            raise socket.gaierror(socket.EAI_NONAME, "Name or service not known")
        return self.addresses[host]


async def scrape(admin_url):
    """Each sample's value by its name, with its label values after it."""
    async with aiohttp.request("GET", f"{admin_url}/metrics") as response:
        families = text_string_to_metric_families(await response.text())
    return {
        " ".join(
            [sample.name, *(value for _, value in sorted(sample.labels.items()))]
        ): sample.value
        for family in families
        for sample in family.samples
    }


async def until_metric(admin_url, name, value):
    """For a change that no connection shows."""
    while (await scrape(admin_url))[f"gammaproxy_{name}"] != value:  # noqa: ASYNC110
        # Leaves the processor to a tuner, which gives way to everything else.
        await asyncio.sleep(0.01)


class ProxyUnderTest:
    def __init__(self, running, resolver, log):
        self.address = running.address
        self.admin_address = running.admin_address
        self.transparent_addresses = running.transparent_addresses
        self.ca_path = running.ca_path
        self.resolver = resolver
        self.clients = []
        self.reload = running.reload
        self._log = log

    async def connect(self, source=None, window=None, to=None):
        """With a `window`, it takes little more than that until the test reads."""
        address = to or self.address
        sock = socket.socket(socket.AF_INET6 if ":" in address.host else socket.AF_INET)
        sock.setblocking(False)
        if source:
            sock.bind((source, 0))
        if window:
            sock.setsockopt(socket.SOL_SOCKET, socket.SO_RCVBUF, window)
        await asyncio.get_running_loop().sock_connect(sock, tuple(address))
        streams = await asyncio.open_connection(sock=sock, limit=window or 1 << 20)
        self.clients.append(Client(*streams))
        return self.clients[-1]

    async def fetch(self, url, *fields, source=None, **options):
        return await (await self.connect(source)).fetch(url, *fields, **options)

    async def ask(self, url, *fields, **options):
        """A client whose request has been sent."""
        client = await self.connect(options.pop("source", None))
        client.send(request_bytes(url, *fields, **options))
        return client

    async def log_line(self):
        return (await self._log.readline()).decode("ascii")

    async def logged(self, count=1):
        """The `code/status` of the next lines."""
        return [(await self.log_line()).split()[3] for _ in range(count)]

    async def metrics(self):
        return await scrape(f"http://{self.admin_address}")

    async def api(self, path, method="GET", status=200, **options):
        url = f"http://{self.admin_address}/api/{path}"
        async with aiohttp.request(method, url, **options) as response:
            assert response.status == status
            return await response.json()

    async def within(self, authority, *fields, trusting=None, first=b"", window=None):
        """A client inside a tunnel, after a handshake with strict verification."""
        client = await self.connect(window=window)
        client.send(first + request_bytes(authority, *fields, method="CONNECT"))
        assert (await client.raw_head()).startswith(b"HTTP/1.1 200")
        name = authority.rpartition(":")[0].strip("[]")
        await client.writer.start_tls(
            strict_context(trusting or self.ca_path), server_hostname=name
        )
        return client

    async def metric(self, name):
        return (await self.metrics())[f"gammaproxy_{name}"]

    async def until_written(self):
        """A listing reads the index, behind every change so far."""
        await self.api("objects")

    async def until(self, name, value):
        await until_metric(f"http://{self.admin_address}", name, value)


@asynccontextmanager
async def started_proxy(clock, loaded=True, **settings):
    read_end, write_end = os.pipe()
    log = asyncio.StreamReader(limit=1 << 24)
    pipe, _ = await asyncio.get_running_loop().connect_read_pipe(
        lambda: asyncio.StreamReaderProtocol(log), os.fdopen(read_end, "rb")
    )
    defaults = {
        "listen": "127.0.0.1:0",
        "admin": "127.0.0.1:0",
        "access_log": f"/dev/fd/{write_end}",
        "shutdown_timeout": 0,
    }
    resolver = Resolver()
    with TemporaryDirectory() as defaults["cache_dir"]:
        async with running_proxy(Settings(**defaults | settings), clock, resolver) as running:
            proxy = ProxyUnderTest(running, resolver, log)
            if loaded:
                await proxy.until("store_loading", 0)
            yield proxy
    for client in proxy.clients:
        client.writer.close()
    os.close(write_end)
    pipe.close()
