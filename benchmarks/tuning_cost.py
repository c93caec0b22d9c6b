"""What tuning costs memory hits, against the same proxy with --no-tuning.

    python benchmarks/tuning_cost.py [--policy NAME] [--rounds N]

It needs two cores, nginx and wrk. Each proxy shares one core with its tuner. They take turns, and
the one that waits is stopped, so that the tuner cannot catch up meanwhile.
"""

import argparse
import sys
from contextlib import ExitStack
from statistics import median

import numpy as np
from support.load import PlainLoad, check_bodies
from support.origin import requests_seen, static_origin
from support.processes import MIB, scratch
from support.proxies import gammaproxy
from support.turns import take_turns

from proxy.model.generator import generate
from proxy.traces.synthetic import build_workload

OBJECTS = 3000
SECONDS = 3
FITTED = 'tuning_refits_total{outcome="fitted"}'


def compare(origin, paths, connections, arguments):
    load = PlainLoad(origin, paths, connections)
    with ExitStack() as stack:
        proxies = {}
        for flag in ("--no-tuning", "--tuning"):
            folder, flags = stack.enter_context(scratch()), (flag, "--policy", arguments.policy)
            proxy = proxies[flag] = stack.enter_context(
                gammaproxy(folder, 256 * MIB, 10240 * MIB, *flags)
            )
            check_bodies(proxy, origin, map(path_of, range(OBJECTS)))
        visits, refits = requests_seen(origin), proxy.metric(FITTED)
        turns = take_turns(proxies, arguments.rounds, lambda each: load.turn(each, SECONDS))
        refits = proxy.metric(FITTED) - refits
        seen, dropped = (proxy.metric(f"tuning_{n}_total") for n in ("requests", "dropped_samples"))
        memory = proxy.resident("VmHWM", proxy.pids()[1])
    assert requests_seen(origin) == visits + 1, "not every request was a hit"
    rounds = list(zip(*turns.values(), strict=True))
    cost = 1 - median(tuned.rate / plain.rate for plain, tuned in rounds)
    added = [tuned.p99 - plain.p99 for plain, tuned in rounds]
    print(
        f"{connections} connections: {median(plain.rate for plain, _ in rounds):,.0f} hits a "
        f"second untuned; tuning costs {cost:.1%}, and adds {median(added):.2f} ms at p99 "
        f"({max(added):.2f} in the worst round)\n"
        f"  {refits:.0f} refits, {dropped / (seen + dropped):.0%} of samples dropped, "
        f"the tuner at {memory / MIB:.0f} MiB"
    )
    return cost <= 0.1 and median(added) <= 5 and refits > 0


def path_of(key):
    return f"/fresh/1k/{key % OBJECTS}"


def main():
    parser = argparse.ArgumentParser(description=__doc__.partition("\n")[0])
    parser.add_argument("--policy", default="auto")
    parser.add_argument("--rounds", type=int, default=11)
    arguments = parser.parse_args()
    chunks = generate(*build_workload({"objects": OBJECTS}, None), np.random.default_rng(1))
    with scratch() as folder, static_origin(folder) as origin:
        paths = [path_of(key) for keys, *_ in chunks for key in keys.tolist()]
        passed = [compare(origin, paths, connections, arguments) for connections in (50, 1)]
    return 0 if all(passed) else "Over 10% or 5 ms, or no refit took place"


if __name__ == "__main__":
    sys.exit(main())
