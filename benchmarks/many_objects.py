"""A store of many objects: the longest wait as it fills, loads after a restart, and runs full.

It needs nginx and wrk. A steady client times its requests throughout, and another goes straight to
the origin, to show the machine's own pauses. Fails if a request waits 100 ms, or if a restart takes
over 2 s to the first hit, 30 s to load, or 600 bytes of RAM an object.
"""

import argparse
import sys
import time
from contextlib import contextmanager
from functools import partial
from itertools import count

from support.load import PlainLoad
from support.origin import static_origin
from support.probe import probing
from support.processes import KIB, MIB, scratch
from support.proxies import add_executable_option, gammaproxy
from support.verdicts import failures, verdict

MAX_WAIT_MS, MAX_FIRST_HIT, MAX_LOADED, MAX_BYTES_EACH = 100, 2, 30, 600
MEMORY, AMPLE_DISK = 256 * MIB, 100 * 1024 * MIB
# Few, so that a wait is a pause of the proxy's and not a queue.
CONNECTIONS = 8
BATCH = 20_000
OBJECTS, EVICTIONS = 'store_objects{tier="disk"}', 'store_evictions_total{tier="disk"}'


class NewObjects:
    def __init__(self, origin, kind):
        self.origin, self.samples = origin, []
        self.paths = (f"/{kind}/100/pool/{n % 997}/package-{n}_1.0_amd64.deb" for n in count())
        self.popular = [next(self.paths) for _ in range(20)]

    def ask_until(self, proxy, metric, goal, waits):
        """A batch is asked for again and again while the policy turns all of it away."""
        while (missing := goal - proxy.metric(metric)) > 0:
            batch = [next(self.paths) for _ in range(min(int(missing) + 100, BATCH))]
            load, before = PlainLoad(self.origin, batch, CONNECTIONS), proxy.metric(metric)
            while load.sent[proxy] < len(batch) or proxy.metric(metric) == before:
                assert load.sent[proxy] < 50 * BATCH, f"{metric} stays at {before}"
                waits.append(load.turn(proxy, 1).longest)
            # A turn's end cuts some requests off, so only these are sure to have been stored.
            load.fetch_each(proxy, batch[::100])
            self.samples += batch[::100]


@contextmanager
def timed(title, proxy, origin, paths, fields=None):
    """Gives a list for the longest waits of the load, if there is one, in milliseconds."""
    started, of_load = time.monotonic(), []
    with probing(proxy, origin, paths, fields) as waits, probing(origin, origin, paths) as direct:
        yield of_load
    longest = max(waits) * 1000
    print(
        f"{title}: {time.monotonic() - started:.0f} s, longest wait {longest:.0f} ms of "
        f"{len(waits):,} ({max(direct) * 1000:.0f} straight to the origin)"
        + (f", and {max(of_load):.0f} ms among the load's" if of_load else "")
        + verdict(max([longest, *of_load]) < MAX_WAIT_MS, f"the wait when {title}"),
        flush=True,
    )


def wait_until_loaded(proxy):
    while proxy.metric("store_loading"):
        time.sleep(0.05)


def first_answer(proxy, origin, path, fields=None):
    with probing(proxy, origin, [path], fields):
        return time.monotonic() - proxy.started


def restart(start, folder, objects, stored):
    origin, only_stored = objects.origin, {"Cache-Control": "only-if-cached"}
    # The memory tier is kept small, so that it is not taken for the cost of the index.
    with scratch() as empty_folder, start(empty_folder, 64 * KIB, AMPLE_DISK) as proxy:
        empty_first = first_answer(proxy, origin, objects.samples[0])
        empty_resident = proxy.resident()
    with start(folder, 64 * KIB, AMPLE_DISK) as proxy:
        first = first_answer(proxy, origin, objects.samples[0], only_stored)
        with timed("loading", proxy, origin, objects.samples, only_stored):
            wait_until_loaded(proxy)
            loaded = time.monotonic() - proxy.started
        assert proxy.metric(OBJECTS) == stored, f"{proxy.metric(OBJECTS)} of {stored} came back"
        each, at_peak = (
            (proxy.resident(kind) - empty_resident) / stored for kind in ("VmRSS", "VmHWM")
        )
    is_good = first <= MAX_FIRST_HIT and loaded <= MAX_LOADED and each <= MAX_BYTES_EACH
    print(
        f"  first hit {first:.2f} s ({first / empty_first:.1f} times an empty store's answer), "
        f"loaded {loaded:.1f} s, {each:.0f} bytes each ({at_peak:.0f} at the peak)"
        + verdict(is_good, "the restart")
    )


def main():
    parser = argparse.ArgumentParser(description=__doc__.partition("\n")[0])
    parser.add_argument("count", nargs="?", type=int, default=1_000_000)
    parser.add_argument("--vary", action="store_true", help="give each response a Vary")
    parser.add_argument(
        "--turnover", type=float, default=1, help="the evictions to run for, as a share of count"
    )
    add_executable_option(parser)
    arguments = parser.parse_args()
    start = partial(gammaproxy, core=None, executable=arguments.executable)
    with scratch() as site, static_origin(site) as origin, scratch() as folder:
        objects = NewObjects(origin, "varying" if arguments.vary else "fresh")
        with start(folder, MEMORY, AMPLE_DISK) as proxy:
            wait_until_loaded(proxy)
            with timed("filling", proxy, origin, objects.popular) as waits:
                objects.ask_until(proxy, OBJECTS, arguments.count, waits)
            proxy.settle()
            stored, size = proxy.metric(OBJECTS), proxy.metric('store_bytes{tier="disk"}')
            print(f"  {stored:,.0f} objects in {size / MIB:,.0f} MiB")
        restart(start, folder, objects, stored)
        with start(folder, MEMORY, int(size)) as proxy:
            wait_until_loaded(proxy)
            before = proxy.metric(EVICTIONS)
            with timed("full", proxy, origin, objects.popular) as waits:
                objects.ask_until(proxy, EVICTIONS, before + arguments.turnover * stored, waits)
            evictions, held = proxy.metric(EVICTIONS) - before, proxy.metric(OBJECTS)
            print(f"  {evictions:,.0f} evictions, {held:,.0f} objects")
    return f"Short of the target: {', '.join(failures)}" if failures else 0


if __name__ == "__main__":
    sys.exit(main())
