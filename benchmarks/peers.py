"""gammaproxy beside Squid, nginx and Varnish, each on one core. Fails if it misses a target.

    python benchmarks/peers.py [--rounds N] [--seconds N] [--peers NAME,...] [WORKLOAD...]

It needs two cores, and Debian's curl, nginx, squid, varnish and wrk. The proxies take turns, and
those that wait are stopped. The origin shares the other core with the load.
"""

import argparse
import random
import subprocess
import sys
import time
from contextlib import ExitStack
from dataclasses import dataclass
from statistics import median

from support import processes as servers
from support.load import Turn, check_bodies, drive, take_turns, write_urls
from support.processes import LOAD_CORE, MIB, on_core, requests_seen, scratch

PEERS = ("squid", "nginx", "varnish")
BROWSER = (
    "User-Agent: Mozilla/5.0 (X11; Linux x86_64) AppleWebKit/537.36 Chrome/140.0 Safari/537.36",
    "Accept: image/avif,image/webp,image/apng,image/svg+xml,image/*,*/*;q=0.8",
    "Accept-Encoding: gzip, deflate",
    "Accept-Language: en-GB,en;q=0.9",
    "Referer: http://site.test/articles/page.html",
    "Proxy-Connection: keep-alive",
)
_ZIPF_SIZES = ("1k", "4k", "16k")
_ZIPF_URLS = 100_000
_ZIPF_BYTES = _ZIPF_URLS * sum(map(servers.SIZES.get, _ZIPF_SIZES)) // len(_ZIPF_SIZES)


def objects(kind, size, count):
    return lambda: [f"/{kind}/{size}/{number}" for number in range(count)]


def zipf_paths():
    weights = [rank**-0.9 for rank in range(1, _ZIPF_URLS + 1)]
    numbers = random.Random(1).choices(range(_ZIPF_URLS), weights, k=400_000)
    return [f"/fresh/{_ZIPF_SIZES[number % 3]}/{number}" for number in numbers]


@dataclass
class Workload:
    paths: object
    target: float | None
    """As a multiple of Squid's rate."""
    hit_ratio: int | None = 1
    """What it must be. None for a mix, which is warmed up by load instead of primed."""
    memory: int = 256 * MIB
    disk: int = 10240 * MIB
    connections: int = 50
    fields: tuple = ()


WORKLOADS = {
    "1k": Workload(objects("fresh", "1k", 100), 1.5),
    "1k-unlike": Workload(objects("fresh", "1k", 100), None, fields=("X-Request-Id: %d",)),
    "32k": Workload(objects("fresh", "32k", 100), 3),
    "1m": Workload(objects("fresh", "1m", 10), 3),
    "uncacheable": Workload(objects("no-store", "1k", 100), 0.7, hit_ratio=0),
    "disk-32k": Workload(objects("fresh", "32k", 1000), 1, memory=MIB, disk=1024 * MIB),
    "disk-100m": Workload(
        objects("fresh", "100m", 1), 1, memory=MIB, disk=1024 * MIB, connections=2
    ),
    "zipf": Workload(zipf_paths, 1, None, _ZIPF_BYTES // 10, _ZIPF_BYTES // 10, fields=BROWSER),
}


def report(title, proxies, turns, target, unit="a second", notes=None):
    print(title)
    ratios = {}
    for name, own in turns.items():
        pairs = zip(own, turns["squid"], strict=True)
        ratios[name] = median(ours.rate / squids.rate for ours, squids in pairs)
        rate, p99 = median(turn.rate for turn in own), median(turn.p99 for turn in own)
        print(
            f"  {name:11}{ratios[name]:6.2f} × Squid {rate:9,.1f} {unit}"
            + (f"  p99 {p99:7.1f} ms" if p99 else "")
            + f"  {proxies[name].memory() / MIB:5.0f} MiB"
            + (notes[proxies[name]] if notes else "")
        )
    return target is None or ratios["gammaproxy"] >= target


def started(stack, names, origin, memory, disk):
    return {
        name: stack.enter_context(
            getattr(servers, name)(stack.enter_context(scratch()), origin, memory, disk)
        )
        for name in ("gammaproxy", *names)
    }


def run_workload(title, origin, arguments):
    workload, paths = WORKLOADS[title], WORKLOADS[title].paths()
    with ExitStack() as stack:
        urls = stack.enter_context(scratch()) / "urls"
        write_urls(urls, (origin.base + path for path in paths))
        proxies = started(stack, arguments.peers, origin, workload.memory, workload.disk)
        places, notes = dict.fromkeys(proxies.values(), 0), {}

        def turn_of(proxy, seconds=arguments.seconds):
            before = requests_seen(origin)
            turn = drive(
                proxy.port, urls, seconds, workload.connections, workload.fields, places[proxy]
            )
            places[proxy] += turn.requests
            hit_ratio = 1 - (requests_seen(origin) - before - 1) / turn.requests
            notes[proxy] = f"  {max(hit_ratio, 0):4.0%} hits"
            if workload.hit_ratio is not None:
                # The origin also sees requests that were under way when the turn ended.
                is_right = hit_ratio == 1 if workload.hit_ratio else -0.1 < hit_ratio <= 0
                assert is_right, (proxy.process.args, hit_ratio)
                assert turn.bytes >= turn.requests * len(origin.bodies[paths[0].split("/")[2]])
            return turn

        for proxy in proxies.values():
            check_bodies(proxy, origin, paths[:1000], workload.fields)
            # Until the cache is full.
            while workload.hit_ratio is None and places[proxy] < 30_000:
                turn_of(proxy, 2)
        turns = take_turns(proxies, arguments.rounds, turn_of)
        for proxy in proxies.values():
            check_bodies(proxy, origin, paths[:100], workload.fields)
        return report(title, proxies, turns, workload.target, notes=notes)


def curl(proxy, *arguments):
    """The bytes of all the bodies."""
    command = ["curl", "-q", "-sS", "--noproxy", "", "-x", f"127.0.0.1:{proxy.port}", "--fail"]
    command += ["-w", "%{stderr}%{size_download}\n", *arguments]
    result = subprocess.run(
        on_core(LOAD_CORE, *command), stdout=subprocess.DEVNULL, stderr=subprocess.PIPE, check=True
    )
    return sum(map(int, result.stderr.split()))


def run_tunnel(title, origin, arguments):
    def turn_of(proxy):
        start = time.monotonic()
        size = curl(proxy, "--proxytunnel", f"{origin.base}/no-store/100m/[1-5]")
        assert size == 500 * MIB
        return Turn(size // MIB, size, time.monotonic() - start, 0)

    with ExitStack() as stack:
        proxies = started(stack, ["squid"], origin, 256 * MIB, 1024 * MIB)
        return report(title, proxies, take_turns(proxies, arguments.rounds, turn_of), 1, "MiB/s")


def run_intercepted(title, origin, arguments):
    """wrk cannot CONNECT and curl cannot fill a core, so this goes by processor time."""
    flags = ("--intercept", "127.0.0.1", "--upstream-ca", origin.ca)
    with (
        scratch() as folder,
        servers.gammaproxy(folder, origin, 256 * MIB, 1024 * MIB, *flags) as proxy,
    ):

        def rate(base, size, count):
            options = ["--cacert", folder / "ca/ca.pem", "-Z", "--no-progress-meter"]
            curl(proxy, *options, url := f"{base}/fresh/{size}/0")
            seen, before = requests_seen(origin), proxy.cpu_seconds()
            assert curl(proxy, *options, f"{url}#[1-{count}]") == count * servers.SIZES[size]
            assert requests_seen(origin) == seen + 1
            return count / (proxy.cpu_seconds() - before)

        print(title)
        for size, count in (("1k", 10_000), ("32k", 10_000), ("1m", 500)):
            rounds = [
                (rate(origin.tls_base, size, count), rate(origin.base, size, count))
                for _ in range(arguments.rounds)
            ]
            print(
                f"  {size:4}{median(tls for tls, _ in rounds):9,.0f} hits a processor-second, "
                f"{median(tls / plain for tls, plain in rounds):.2f} × plain ones"
            )
    return True


def main():
    runners = dict.fromkeys(WORKLOADS, run_workload)
    runners |= {"tunnel": run_tunnel, "intercepted": run_intercepted}
    parser = argparse.ArgumentParser(description=__doc__.partition("\n")[0])
    parser.add_argument("workloads", nargs="*", help=", ".join(runners))
    parser.add_argument("--rounds", type=int, default=5)
    parser.add_argument("--seconds", type=int, default=2)
    parser.add_argument("--peers", type=lambda typed: typed.split(","), default=PEERS)
    arguments = parser.parse_args()
    if "squid" not in arguments.peers or not runners.keys() >= set(arguments.workloads):
        parser.error("squid must be among the peers, and each workload one of those in --help")
    with scratch() as folder, servers.origin(folder) as origin:
        titles = arguments.workloads or runners
        short = [title for title in titles if not runners[title](title, origin, arguments)]
    return f"Short of the target: {', '.join(short)}" if short else 0


if __name__ == "__main__":
    sys.exit(main())
