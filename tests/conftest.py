import asyncio
import os
import ssl
from contextlib import AsyncExitStack

import pytest
import trustme
import uvloop
from hypothesis import settings

from tests.support.messages import response_bytes
from tests.support.origin import Origin
from tests.support.proxy import Clock, started_proxy

settings.register_profile("seeded", derandomize=True, database=None, deadline=None)
settings.load_profile("seeded")


def pytest_addoption(parser):
    parser.addoption("--kill-rounds", type=int, default=4, help="rounds of the kill -9 loop")
    parser.addoption("--kill-seed", type=int, default=1, help="seed of the kill -9 loop")
    parser.addoption("--squid-cases", type=int, default=400, help="damaged messages to compare")
    parser.addoption("--patience", type=float, help="fail a test after so many seconds")


def pytest_asyncio_loop_factories(config, item):
    return {"uvloop": uvloop.new_event_loop}


@pytest.fixture(autouse=True)
def private_cache_folder(monkeypatch, tmp_path):
    """No proxy that a test starts may touch the real one."""
    monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path / "user-cache"))


@pytest.fixture
def clock():
    return Clock()


@pytest.fixture
async def cleanup(caplog, request):
    def show_where_it_waits():
        """The timeout for all tests ends the whole process, and shows only the event loop."""
        for task in asyncio.all_tasks():
            if task.get_coro().__name__ == request.node.originalname:
                task.cancel()

    if patience := request.config.option.patience:
        asyncio.get_running_loop().call_later(patience, show_where_it_waits)
    async with AsyncExitStack() as stack:
        yield stack
    logged = caplog.get_records("call") + caplog.get_records("teardown")
    assert [record for record in logged if record.levelname == "ERROR"] == []


@pytest.fixture
def tier():
    """Settings for the store. A module overrides this to run on each kind."""
    return {}


@pytest.fixture
def start_proxy(cleanup, clock, tier, no_system_roots):
    return lambda **settings: cleanup.enter_async_context(started_proxy(clock, **tier | settings))


@pytest.fixture
def start_origin(cleanup):
    return lambda **options: cleanup.enter_async_context(Origin(**options))


@pytest.fixture
async def proxy(start_proxy):
    return await start_proxy()


@pytest.fixture
async def origin(start_origin):
    return await start_origin()


@pytest.fixture(scope="session")
def authority():
    return trustme.CA()


@pytest.fixture
def ca_file(authority, tmp_path):
    path = tmp_path / "ca.pem"
    authority.cert_pem.write_to_path(path)
    return path


@pytest.fixture
async def tls_origin(start_origin, authority):
    context = ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)
    authority.issue_cert("127.0.0.1", "site.test").configure_cert(context)
    return await start_origin(tls=context)


@pytest.fixture
def no_system_roots(monkeypatch):
    """No test needs them, and loading them is most of a proxy's start."""
    monkeypatch.setenv("SSL_CERT_FILE", os.devnull)


@pytest.fixture
def prime(proxy, origin, clock):
    """Store a response, then let time pass."""

    async def prime(*fields, asking=(), wait=0, **options):
        origin.serving = response_bytes(*fields, **options)
        got = await proxy.fetch(origin.url, *asking)
        assert got.cache_status.endswith("; stored")
        clock.now += wait
        return got

    return prime


@pytest.fixture
def cache_dir(tmp_path):
    return tmp_path / "cache"


@pytest.fixture
async def restart(cleanup, clock, cache_dir, no_system_roots):
    """Stops the proxy that it started last, and starts another on the same folder."""
    running = await cleanup.enter_async_context(AsyncExitStack())

    async def restart(**settings):
        await running.aclose()
        proxy = started_proxy(clock, cache_dir=cache_dir, **settings)
        return await running.enter_async_context(proxy)

    return restart
