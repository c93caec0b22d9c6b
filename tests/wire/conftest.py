import os
from contextlib import AsyncExitStack

import pytest

from tests.support.messages import response_bytes
from tests.support.proxy import started_proxy


@pytest.fixture(autouse=True)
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
async def restart(cleanup, clock, cache_dir):
    """Stops the proxy that it started last, and starts another on the same folder."""
    running = await cleanup.enter_async_context(AsyncExitStack())

    async def restart(**settings):
        await running.aclose()
        proxy = started_proxy(clock, cache_dir=cache_dir, **settings)
        return await running.enter_async_context(proxy)

    return restart
