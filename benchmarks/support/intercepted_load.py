"""Browsers' requests within TLS after a CONNECT, which wrk cannot send."""

import asyncio
import re
import time
from collections import Counter
from itertools import cycle

import uvloop

from support.browsers import head_formats
from support.certificates import TLS_HOST
from support.origin import size_name
from support.turns import Turn

_LENGTH = re.compile(rb"\r\ncontent-length: *(\d+)", re.IGNORECASE)


class InterceptedLoad:
    """A turn ends with whole connections, so that each handshake is shared by as many requests."""

    CONNECTIONS, REQUESTS_EACH = 20, 300

    def __init__(self, origin, paths):
        self.origin, self.paths, self.sent = origin, paths, Counter()
        self._heads = cycle(head_formats(origin.tls_authority, within_tunnel=True))
        self._context = origin.certificates.client_context()

    def fetch_each(self, proxy, paths):
        uvloop.run(self._visit(proxy, paths))

    def turn(self, proxy, seconds):
        started, waits = time.monotonic(), []

        async def client():
            while time.monotonic() < started + seconds:
                first = self.sent[proxy]
                self.sent[proxy] += self.REQUESTS_EACH
                numbers = range(first, self.sent[proxy])
                paths = [self.paths[number % len(self.paths)] for number in numbers]
                waits.extend(await self._visit(proxy, paths, first))

        async def clients():
            await asyncio.gather(*(client() for _ in range(self.CONNECTIONS)))

        uvloop.run(clients())
        taken, p99 = time.monotonic() - started, sorted(waits)[len(waits) * 99 // 100]
        return Turn(len(waits), len(waits), taken, p99 * 1000)

    async def _visit(self, proxy, paths, first_number=0):
        """How long each answer took."""
        authority, waits = self.origin.tls_authority, []
        async with asyncio.timeout(60):
            reader, writer = await asyncio.open_connection("127.0.0.1", proxy.port)
            writer.write(f"CONNECT {authority} HTTP/1.1\r\nHost: {authority}\r\n\r\n".encode())
            await _successful_head(reader)
            await writer.start_tls(self._context, server_hostname=TLS_HOST)
            head_format = next(self._heads)
            for number, path in enumerate(paths, first_number):
                asked = time.monotonic()
                writer.write((head_format % (path, number)).encode())
                length = int(_LENGTH.search(await _successful_head(reader))[1])
                body = await reader.readexactly(length)
                assert body == self.origin.bodies[size_name(path)], f"a wrong body for {path}"
                waits.append(time.monotonic() - asked)
            writer.close()
        return waits


async def _successful_head(reader):
    head = await reader.readuntil(b"\r\n\r\n")
    assert head.startswith(b"HTTP/1.1 200 "), head
    return head
