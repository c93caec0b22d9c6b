"""Aborting clients, a flaky origin, purges and constant eviction. Fails on a wrong body or a leak.

    python benchmarks/soak.py [--seconds N] [--seed N] [SERVE FLAG...]

A purge is a DELETE, which gives its URL a new version at the origin. No request sent after it may
get an older one.
"""

import argparse
import asyncio
import random
import sys
import time
from collections import Counter
from contextlib import suppress
from functools import lru_cache
from hashlib import sha256
from statistics import median

import aiohttp
import uvloop
from support.processes import MIB, scratch
from support.proxies import gammaproxy

CLIENTS = 24
URLS = 20_000
SIZES = [200, 3000, 3000, 20_000] * 10 + [100_000] * 4 + [1_500_000]
SAMPLES = 20
MAX_MEMORY_GROWTH = 0.1
_NOISE = random.Random(0).randbytes(2 * MIB)


def body_of(number, version, variant):
    name = f"{number} {version} {variant}".encode()
    start = int.from_bytes(sha256(name).digest()[:2])
    return name + _NOISE[start : start + SIZES[number % len(SIZES)]]


@lru_cache(maxsize=4096)
def digest_of(*identity):
    return sha256(body_of(*identity)).digest()


class Soak:
    def __init__(self, seed):
        self.draw = random.Random(seed)
        self.versions, self.purged, self.seen = Counter(), Counter(), Counter()

    async def origin(self, reader, writer):
        with suppress(asyncio.IncompleteReadError, ConnectionError, asyncio.CancelledError):
            while await self._answer((await reader.readuntil(b"\r\n\r\n")).decode(), writer):
                await writer.drain()
        writer.transport.abort() if self.draw.random() < 0.5 else writer.close()

    async def _answer(self, head, writer):
        method, path, _ = head.split(" ", 2)
        number, roll = int(path[1:]), self.draw.random()
        self.versions[number] += method == "DELETE"
        version, variant = self.versions[number], "X-Variant: b" in head and number % 5 == 0
        body, tag = body_of(number, version, variant), f'"{version}-{variant}"'
        control = "no-store" if number % 11 == 0 else f"max-age={(1, 5, 600)[number % 3]}"
        fields = f"ETag: {tag}\r\nCache-Control: {control}\r\n" + "Vary: X-Variant\r\n" * (
            number % 5 == 0
        )
        if roll < 0.01:
            return False
        if roll < 0.02:
            response = b"HTTP/1.1 503 Busy\r\nContent-Length: 0\r\n\r\n"
        elif method == "DELETE" or f"If-None-Match: {tag}" in head:
            response = f"HTTP/1.1 {204 if method == 'DELETE' else 304} OK\r\n{fields}\r\n".encode()
        elif number % 2:
            response = (
                f"HTTP/1.1 200 OK\r\n{fields}Content-Length: {len(body)}\r\n\r\n".encode() + body
            )
        else:
            response = f"HTTP/1.1 200 OK\r\n{fields}Transfer-Encoding: chunked\r\n\r\n".encode()
            response += b"%x\r\n%b\r\n0\r\n\r\n" % (len(body), body)
        cut = self.draw.randrange(len(response)) if roll > 0.8 else len(response)
        writer.write(response[:cut])
        if roll > 0.8:
            await asyncio.sleep(self.draw.random() / 50)
        if roll > 0.97 or writer.is_closing():
            return False
        writer.write(response[cut:])
        return True

    async def client(self, session, base):
        while True:
            try:
                self.seen[await self._ask(session, base)] += 1
            except aiohttp.ClientError:
                self.seen["seen cut"] += 1

    async def _ask(self, session, base):
        number, roll = int(URLS ** self.draw.random()), self.draw.random()
        url, variant = f"{base}/{number}", self.draw.choice("ab")
        if roll < 0.01:
            async with session.delete(url) as got:
                if got.status == 204:
                    self.purged[number] = max(self.purged[number], _version_in(got))
            return "purges"
        oldest_allowed = self.purged[number]
        fields = {"X-Variant": variant} | ({"Range": "bytes=50-149"} if roll > 0.95 else {})
        async with session.get(url, headers=fields) as got:
            if got.status >= 500:
                return "errors passed on"
            if roll < 0.1:
                await got.content.read(100)
                got.close()
                return "aborted"
            body, identity = (
                await got.read(),
                (number, _version_in(got), variant == "b" and number % 5 == 0),
            )
        assert identity[1] >= oldest_allowed, f"a purged version of {url}"
        wanted = (
            sha256(body_of(*identity)[50:150]).digest()
            if got.status == 206
            else digest_of(*identity)
        )
        assert sha256(body).digest() == wanted, f"a wrong body for {url}"
        return "hits checked" if "; hit" in got.headers["Cache-Status"] else "others checked"


def _version_in(response):
    return int(response.headers["ETag"].strip('"').partition("-")[0])


async def soak(proxy, seconds, seed):
    run, samples = Soak(seed), []
    async with (
        await asyncio.start_server(run.origin, "127.0.0.1", 0) as origin,
        aiohttp.ClientSession(proxy=f"http://127.0.0.1:{proxy.port}") as session,
        asyncio.TaskGroup() as group,
    ):
        base = f"http://127.0.0.1:{origin.sockets[0].getsockname()[1]}"
        clients = [group.create_task(run.client(session, base)) for _ in range(CLIENTS)]
        started = time.monotonic()
        for _ in range(SAMPLES):
            await asyncio.sleep(seconds / SAMPLES)
            memory = [proxy.memory(children, "Anonymous") for children in (False, True)]
            samples.append((*memory, proxy.descriptors()))
            print(
                f"{time.monotonic() - started:5.0f} s  {samples[-1][0] / MIB:4.0f} MiB, "
                f"{samples[-1][1] / MIB:4.0f} with the tuner  {samples[-1][2]:4} descriptors"
            )
        for client in clients:
            client.cancel()
        proxy.process.terminate()
    print(", ".join(f"{count:,} {what}" for what, count in run.seen.most_common()))
    quarter = SAMPLES // 4
    early, late = (
        [median(column) for column in zip(*part, strict=True)]
        for part in (samples[quarter : 2 * quarter], samples[-quarter:])
    )
    print(f"From the second quarter to the last, memory grew by {late[1] / early[1] - 1:.1%}")
    return late[1] <= early[1] * (1 + MAX_MEMORY_GROWTH) and late[2] <= early[2] + CLIENTS


def main():
    parser = argparse.ArgumentParser(description=__doc__.partition("\n")[0])
    parser.add_argument("--seconds", type=float, default=600)
    parser.add_argument("--seed", type=int, default=1)
    arguments, flags = parser.parse_known_args()
    with scratch() as folder, gammaproxy(folder, 8 * MIB, 48 * MIB, *flags) as proxy:
        is_flat = uvloop.run(soak(proxy, arguments.seconds, arguments.seed))
        assert proxy.process.wait() == 0
        complaints = (folder / "stderr").read_text().partition("example.com/\n")[2]
    return complaints or (0 if is_flat else "Memory or descriptors grew")


if __name__ == "__main__":
    sys.exit(main())
