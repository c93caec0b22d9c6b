"""kill -9 under load, again and again. `--kill-rounds` and `--kill-seed` make a longer run."""

import asyncio
import hashlib
import os
import random
import re
import sqlite3
from collections import Counter
from contextlib import closing, suppress
from functools import lru_cache

import aiohttp
import pytest

from tests.real.conftest import ANY_PORTS, COMMAND
from tests.support.messages import chunk, noise, response_bytes, response_head
from tests.support.proxy import scrape
from tests.support.store import bytes_on_disk

DISK = 24 * 1024 * 1024
SIZES = [0, 300, 5000, 30_000, 40_000, 200_000, 1_100_000, 2_500_000]
OBJECTS = 80
CLIENTS = 8
# For each round, since the number of rounds is open.
PATIENCE = 90


@lru_cache(maxsize=2 * OBJECTS)
def body_of(number, version):
    return noise(SIZES[number % len(SIZES)], f"{number} {version}")


class Site:
    """Objects that a PUT changes, and the checks of what clients get of them."""

    def __init__(self, origin):
        self.base, origin.serving = origin.base, self.serve
        self.versions, self.acknowledged, self.results = Counter(), Counter(), Counter()

    def serve(self, visit):
        number = int(visit.path[1:])
        if visit.line.startswith("PUT"):
            self.versions[number] += 1
            return response_bytes(f"X-Version: {self.versions[number]}", status=204)
        tag = f'"{self.versions[number]}"'
        fields = ("Cache-Control: max-age=86400", f"ETag: {tag}")
        if visit.headers.get("if-none-match") == tag:
            return response_bytes(*fields, status=304)
        body = body_of(number, self.versions[number])
        wanted = re.fullmatch(r"bytes=(\d+)-(\d*)", visit.headers.get("range", ""))
        if wanted and number % 3 and visit.headers.get("if-range", tag) == tag:
            start, stop = int(wanted[1]), min(int(wanted[2] or len(body)) + 1, len(body))
            span = f"Content-Range: bytes {start}-{stop - 1}/{len(body)}"
            return response_bytes(*fields, span, status=206, body=body[start:stop])
        if number % 3 or not body:
            return response_bytes(*fields, body=body)
        return response_head(*fields, "Transfer-Encoding: chunked") + chunk(body) + chunk(b"")

    async def change(self, session, number):
        async with session.put(f"{self.base}/{number}") as response:
            version = int(response.headers["X-Version"])
        self.acknowledged[number] = max(self.acknowledged[number], version)

    async def check(self, session, number, headers):
        oldest_allowed = self.acknowledged[number]
        async with session.get(f"{self.base}/{number}", headers=headers) as response:
            try:
                body = await response.read()
            except aiohttp.ClientPayloadError:
                if response.headers["ETag"] == f'"{self.versions[number]}"':
                    raise
                # It changed before its gaps were filled.
                return
        self.results[response.headers["Cache-Status"].split("; ")[1]] += 1
        if response.status == 504 and headers.get("Cache-Control") == "only-if-cached":
            return
        version = int(response.headers["ETag"].strip('"'))
        expected = body_of(number, version)
        if response.status == 206:
            first, last = map(int, re.findall(r"\d+", headers["Range"]))
            expected = expected[first : last + 1]
        assert response.status in (200, 206)
        assert hashlib.sha256(body).digest() == hashlib.sha256(expected).digest()
        assert version >= oldest_allowed

    async def use(self, session, draw):
        number, kind = draw.randrange(OBJECTS), draw.random()
        if kind < 0.1:
            await self.change(session, number)
        elif kind < 0.2:
            await self.check(session, number, {"Cache-Control": "max-age=0"})
        else:
            await self.check(session, number, some_range(number, draw) if kind < 0.6 else {})


def some_range(number, draw):
    size = SIZES[number % len(SIZES)]
    start = draw.randrange(8) * size // 8
    return {"Range": f"bytes={start}-{start + size // 8}"} if size else {}


async def check_all_that_is_stored(site, proxy):
    async with aiohttp.ClientSession(proxy=proxy.url) as session:
        for number in range(OBJECTS):
            await site.check(session, number, {"Cache-Control": "only-if-cached"})
            part = some_range(number, random.Random(number))
            await site.check(session, number, {"Cache-Control": "only-if-cached", **part})
    metrics = await scrape(proxy.admin_url)
    for fault in ("io", "damaged-index", "damaged-object"):
        if metrics[f"gammaproxy_disk_errors_total {fault}"]:
            proxy.process.kill()
            pytest.fail(f"{fault}: {(await proxy.process.stderr.read()).decode()}")


async def load_until_killed(site, proxy, draw):
    countdown = draw.randrange(1, 150)

    async def client(session, draw):
        nonlocal countdown
        try:
            while True:
                await site.use(session, draw)
                countdown -= 1
                if countdown == 0:
                    proxy.process.kill()
        except aiohttp.ClientError:
            assert countdown <= 0

    async with aiohttp.ClientSession(proxy=proxy.url) as session, asyncio.TaskGroup() as clients:
        for _ in range(CLIENTS):
            clients.create_task(client(session, random.Random(draw.random())))
    await proxy.process.wait()


async def kill_while_starting(flags, after):
    process = await asyncio.create_subprocess_exec(
        COMMAND, "serve", *ANY_PORTS, *map(str, flags), stderr=asyncio.subprocess.PIPE
    )
    with suppress(TimeoutError):
        await asyncio.wait_for(process.stderr.readline(), after)
    process.kill()
    await process.communicate()


@pytest.mark.timeout(0)
async def test_every_start_after_a_kill_serves_whole_objects(serve, origin, tmp_path, pytestconfig):
    site, draw = Site(origin), random.Random(pytestconfig.getoption("--kill-seed"))
    flags = (
        "--cache-dir",
        tmp_path,
        "--disk",
        DISK,
        "--memory",
        "2MiB",
        "--access-log",
        os.devnull,
    )
    survivors = 0
    for _ in range(pytestconfig.getoption("--kill-rounds")):
        async with asyncio.timeout(PATIENCE):
            if draw.random() < 0.2:
                await kill_while_starting(flags, after=draw.uniform(0.2, 0.8))
            proxy, hits = await serve(*flags), site.results["hit"]
            await check_all_that_is_stored(site, proxy)
            survivors += site.results["hit"] - hits
            await load_until_killed(site, proxy, draw)
        origin.visits.clear()
    print(f"{survivors} objects outlived a kill; responses checked: {dict(site.results)}")
    assert survivors > 0

    proxy = await serve(*flags)
    await check_all_that_is_stored(site, proxy)
    with closing(sqlite3.connect(tmp_path / "store/index.sqlite")) as index:
        indexed = {name for (name,) in index.execute("SELECT file FROM objects") if name}
    async with asyncio.timeout(PATIENCE):
        while {path.name for path in tmp_path.glob("store/bodies/*")} != indexed:
            await scrape(proxy.admin_url)
    assert bytes_on_disk(tmp_path) <= DISK
