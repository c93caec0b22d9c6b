"""Starting on a store of many objects: the time to the first hit and to a loaded index, and RAM.

python benchmarks/many_objects.py [COUNT ...]

Each store is written by the proxy's own code, once with plain URLs and once with a Vary on each.
A client asks for random stored objects all through the load. The first row is an empty store,
whose memory the others are measured above. Fails past 2 s, 30 s or 600 bytes an object.
"""

import asyncio
import random
import sys
import time

from support.processes import KIB, scratch
from support.proxies import gammaproxy

from proxy.caching.storability import Timing, judge
from proxy.common.values import Address
from proxy.message.head_parser import HeadParser
from proxy.message.headers import Headers
from proxy.message.response import Response
from proxy.store.opening import open_store
from proxy.tuning.live import LiveTuning

MAX_FIRST_HIT, MAX_LOADED, MAX_BYTES_EACH = 2, 30, 600
DISK = 100 * 1024**3
FIELDS = b"Cache-Control: max-age=86400\r\nContent-Type: text/plain\r\nETag: x\r\n"
VARY = b"Vary: Accept-Language\r\n"


def url_of(number):
    return f"http://packages.test/pool/main/{number % 997}/package-{number}_1.0_amd64.deb"


def body_of(number):
    return b"%99d\n" % number


async def fill(folder, count, fields):
    store = await open_store(
        LiveTuning("gamma-lru", "bytes", time.time), 0x100000, DISK, folder, time.time
    )
    request = HeadParser().parse(b"GET http://packages.test/ HTTP/1.0\r\n\r\n")
    response = Response(200, b"OK", Headers.from_block(fields))
    stored = judge(request, response, Timing(time.time(), time.time()))
    for number in range(count):
        url = url_of(number).encode()
        with store.open_fill(url) as writing:
            writing.start(stored, 100, Address("192.0.2.1", 80))
            await writing.commit(body_of(number))
        if number % 1000 == 0:
            await store.flush(url)
    await store.close()


def timed_hit(client, number):
    """Nothing is dialled: a miss would be a 504."""
    started = time.monotonic()
    client.request("GET", url_of(number), headers={"Cache-Control": "only-if-cached"})
    response = client.getresponse()
    return response.read() == body_of(number), time.monotonic() - started


def measure(folder, count):
    draw, hits = random.Random(1), []
    # The memory tier is kept small, so that it is not taken for the cost of the index.
    with (
        gammaproxy(folder, 64 * KIB, DISK, core=None) as proxy,
        proxy.connect() as client,
    ):
        hits.append(timed_hit(client, draw.randrange(count or 1)))
        first = time.monotonic() - proxy.started
        while proxy.metric("store_loading"):
            hits += [timed_hit(client, draw.randrange(count or 1)) for _ in range(20)]
        loaded = time.monotonic() - proxy.started
        assert proxy.metric('store_objects{tier="disk"}') == count
        assert count == 0 or all(right for right, _ in hits)
        # The first also waited for the start.
        slowest = max((seconds for _, seconds in hits[1:]), default=0)
        return first, loaded, slowest, proxy.resident(), proxy.resident("VmHWM")


def main():
    counts = [int(count) for count in sys.argv[1:]] or [100_000, 1_000_000]
    with scratch() as folder:
        empty_start, _, _, empty_resident, _ = measure(folder, 0)
    print(f"empty: first response {empty_start:.2f} s, {empty_resident / 2**20:.0f} MiB")
    passed = True
    for count in counts:
        for fields in (FIELDS, FIELDS + VARY):
            with scratch() as folder:
                asyncio.run(fill(folder, count, fields))
                first, loaded, slowest, resident, peak = measure(folder, count)
            each, at_peak = ((size - empty_resident) / count for size in (resident, peak))
            passed &= first <= MAX_FIRST_HIT and loaded <= MAX_LOADED and each <= MAX_BYTES_EACH
            print(
                f"{count:>9,} {'with Vary' if VARY in fields else 'plain':9}: "
                f"first hit {first:.2f} s ({first / empty_start:.1f} times empty), "
                f"loaded {loaded:.1f} s, slowest hit meanwhile {slowest * 1000:.0f} ms, "
                f"{each:.0f} bytes each ({at_peak:.0f} at the peak)"
            )
    return 0 if passed else "FAILED"


if __name__ == "__main__":
    sys.exit(main())
