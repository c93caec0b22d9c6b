"""gammaproxy beside Squid, nginx and Varnish. Fails on a wrong answer or a missed target.

It needs two cores, and Debian's nginx, squid-openssl and wrk. The proxies take turns on one core,
and the load and the origin share the other. No two requests are alike.
"""

import argparse
import os
import sys
from contextlib import ExitStack
from statistics import median
from typing import NamedTuple

from support.origin import requests_seen, static_origin
from support.processes import LOAD_CORE, MIB, scratch
from support.proxies import INSTALLED, REVERSE_PROXIES, gammaproxy, installed_peers, squid
from support.turns import take_turns
from support.workloads import WORKLOADS

# Enough for the mix to fill both tiers and start evicting.
WARMING_REQUESTS = 30_000
COLUMNS = f"{'':15}{'× Squid by processor time':34}{'× Squid by the clock':33}busy  MiB  p99 ms"


class Figures(NamedTuple):
    answers: int
    by_processor: float
    by_clock: float
    p99: float | None
    hit_ratio: float


def start(name, folder, workload, origin, executables):
    sizes = workload.memory, workload.disk
    if name in executables:
        flags = origin.certificates.interception_flags() if workload.intercepts else ()
        return gammaproxy(folder, *sizes, *flags, executable=executables[name])
    if name == "squid":
        return squid(folder, origin, *sizes, workload.intercepts)
    return REVERSE_PROXIES[name](folder, origin, *sizes)


def warm(proxy, workload, load):
    if workload.is_all_hits:
        load.fetch_each(proxy, load.paths)
        proxy.settle()
    load.turn(proxy, 1)
    while workload.log_code is None and load.sent[proxy] < WARMING_REQUESTS:
        load.turn(proxy, 1)
    proxy.settle()


def measure(proxy, workload, load, seconds):
    visits, used = requests_seen(load.origin), proxy.cpu_seconds()
    turn = load.turn(proxy, seconds)
    # Batched writes and the tuner's backlog are part of the cost.
    proxy.settle()
    used, misses = proxy.cpu_seconds() - used, requests_seen(load.origin) - visits - 1
    if workload.is_all_hits:
        assert misses == 0, f"{misses} requests of {proxy.process.args} were not hits"
    elif workload.log_code:
        assert misses >= turn.answers, f"{proxy.process.args} answered without the origin"
    return Figures(turn.answers, turn.answers / used, turn.rate, turn.p99, 1 - misses / turn.sent)


def check_log(name, proxy, workload, rounds):
    """Shows that it was written, and that the hits came from the tier that is meant."""
    proxy.process.terminate()
    proxy.process.wait()
    wanted = f"{workload.log_code or ''}/200 "
    logged = (proxy.folder / "log").read_text().count(wanted)
    answers = sum(figures.answers for figures in rounds)
    assert logged >= answers, f"{name} logged {wanted}{logged} times for {answers} answers"


def ratios_to_squid(rounds, name, rate):
    pairs = zip(rounds[name], rounds["squid"], strict=True)
    return [getattr(own, rate) / getattr(squids, rate) for own, squids in pairs]


def report(name, proxy, workload, rounds):
    line = f"  {name:11}"
    for rate in ("by_processor", "by_clock"):
        ratios = ratios_to_squid(rounds, name, rate)
        typical = median(getattr(figures, rate) for figures in rounds[name])
        line += f"{median(ratios):6.2f} ({min(ratios):5.2f} to {max(ratios):5.2f})"
        line += f"{typical:8,.{0 if typical >= 100 else 1}f}/s "
    _, by_processor, by_clock, p99s, hit_ratios = zip(*rounds[name], strict=True)
    # Well under 100%, the load or something else on the machine set the pace by the clock.
    line += f"{median(by_clock) / median(by_processor):5.0%} {proxy.memory() / MIB:4.0f}"
    line += f"{median(p99s):8.1f}" if p99s[0] else ""
    print(line + ("" if workload.log_code else f"  {median(hit_ratios):.1%} hits"), flush=True)


def meets_target(workload, origin, arguments):
    executables = {"gammaproxy": INSTALLED, **dict(arguments.also)}
    peers = [name for name in arguments.peers if name == "squid" or not workload.needs_connect]
    load = workload.load(origin, workload.paths())
    with ExitStack() as stack:
        proxies = {}
        for name in (*executables, *peers):
            folder = stack.enter_context(scratch())
            proxies[name] = stack.enter_context(start(name, folder, workload, origin, executables))
        take_turns(proxies, 1, lambda proxy: warm(proxy, workload, load))
        rounds = take_turns(
            proxies, arguments.rounds, lambda each: measure(each, workload, load, arguments.seconds)
        )
        way = "the clock" if workload.is_by_clock else "processor time"
        print(f"{workload.title}: the target is {workload.target} × Squid by {way}")
        print(COLUMNS)
        for name, proxy in proxies.items():
            load.fetch_each(proxy, load.paths[:100])
            report(name, proxy, workload, rounds)
        for name in (*executables, "squid"):
            check_log(name, proxies[name], workload, rounds[name])
    rate = "by_clock" if workload.is_by_clock else "by_processor"
    return median(ratios_to_squid(rounds, "gammaproxy", rate)) >= workload.target


def parse_arguments():
    parser = argparse.ArgumentParser(description=__doc__.partition("\n")[0])
    parser.add_argument("workloads", nargs="*", help=f"{', '.join(WORKLOADS)}; by default all")
    parser.add_argument("--rounds", type=int, default=7)
    parser.add_argument("--seconds", type=int, default=1, help="of each turn")
    parser.add_argument(
        "--peers",
        type=lambda typed: typed.split(","),
        default=installed_peers(),
        help="of squid,nginx,varnish; by default those installed",
    )
    parser.add_argument(
        "--also",
        action="append",
        default=[],
        type=lambda typed: typed.partition("=")[::2],
        metavar="NAME=PATH",
        help="another gammaproxy to measure",
    )
    arguments, peers = parser.parse_args(), {"squid", *REVERSE_PROXIES}
    if not WORKLOADS.keys() >= set(arguments.workloads):
        parser.error(f"the workloads are {', '.join(WORKLOADS)}")
    if not {"squid"} <= set(arguments.peers) <= peers:
        parser.error("the peers are squid, and perhaps nginx and varnish")
    if any(not path or name in {"gammaproxy", *peers} for name, path in arguments.also):
        parser.error("--also takes NAME=PATH, with a name of its own")
    return arguments


def main():
    arguments = parse_arguments()
    os.sched_setaffinity(0, {LOAD_CORE})
    with scratch() as folder, static_origin(folder) as origin:
        names = arguments.workloads or WORKLOADS
        short = [name for name in names if not meets_target(WORKLOADS[name], origin, arguments)]
    return f"Short of the target: {', '.join(short)}" if short else 0


if __name__ == "__main__":
    sys.exit(main())
