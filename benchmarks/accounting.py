"""Compares the bytes that the memory tier counts with the bytes that Python allocates for it.

python benchmarks/accounting.py
"""

import asyncio
import gc
import tempfile
import time
import tracemalloc
from pathlib import Path

from proxy.caching.storability import Timing, judge
from proxy.common.values import Address
from proxy.message.head_parser import HeadParser
from proxy.message.headers import Headers
from proxy.message.response import Response
from proxy.store.opening import open_store
from proxy.tuning.live import LiveTuning

CAPACITY = 16 * 1024 * 1024
FIELDS = b"Cache-Control: max-age=600\r\nContent-Type: text/html\r\nETag: x\r\n"


async def allocated_by_store(memory, disk, body_size, fields):
    """Offers three times the capacity, so that tables have the slack that eviction leaves."""
    with tempfile.TemporaryDirectory() as folder:
        tracemalloc.start()
        store = await open_store(
            LiveTuning("auto", "bytes", time.time), memory, disk, Path(folder), time.time
        )
        for number in range(3 * CAPACITY // (body_size + 1200)):
            request = HeadParser().parse(b"GET http://site.test/%d HTTP/1.0\r\n\r\n" % number)
            response = Response(200, b"OK", Headers.from_block(fields))
            stored = judge(request, response, Timing(time.time(), time.time()))
            source = Address(f"203.0.113.{number % 256}", 1024 + number % 1000)
            with store.open_fill(request.url) as fill:
                fill.start(stored, body_size, source)
                await fill.commit(bytes(body_size))
            if number % 20 == 0:
                await store.flush(request.url)
        await store.flush(request.url)
        gc.collect()
        allocated = tracemalloc.get_traced_memory()[0]
        tracemalloc.stop()
        counted = store.usage()[-1].used
        await store.close()
    return allocated, counted


async def ratio(disk, body_size, fields):
    allocated, counted = await allocated_by_store(CAPACITY, disk, body_size, fields)
    if disk:
        # The keys of all that is on disk are outside the bound.
        allocated -= (await allocated_by_store(0, disk, body_size, fields))[0]
    return allocated / counted


async def main():
    for disk in (0, 64 * CAPACITY):
        for body_size in (10, 1024, 33 * 1024):
            plain = await ratio(disk, body_size, FIELDS)
            varying = await ratio(disk, body_size, FIELDS + b"Vary: Accept-Encoding\r\n")
            print(
                f"{'with a disk' if disk else 'memory only'}, {body_size:>5} byte bodies: "
                f"allocated / counted {plain:.2f}, with Vary {varying:.2f}"
            )


if __name__ == "__main__":
    asyncio.run(main())
