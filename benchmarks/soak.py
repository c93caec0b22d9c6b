"""Untidy clients and origins on a full cache. Fails on a wrong, short or lost answer, or a leak.

Every byte is compared. A cut or an error passes only if the origin caused it. Flags that are not
listed here go to `gammaproxy serve`.
"""

import argparse
import random
import sys
import time
from collections import Counter
from concurrent.futures import ThreadPoolExecutor
from statistics import median
from threading import Event

from support.certificates import Certificates
from support.processes import MIB, scratch
from support.proxies import add_executable_option, gammaproxy
from support.soaking.bodies import ProxyError
from support.soaking.client import Client
from support.soaking.kinds import ANSWERERS, KINDS
from support.soaking.origin import Origin

SAMPLES = 20
MAX_MEMORY_GROWTH = 0.1
# In a shorter run, the second quarter is still the warming up.
SECONDS_TO_SHOW_A_LEAK = 300


def keep_asking(kind, client, stopping):
    """The count of each outcome, and the faults."""
    outcomes, faults = Counter(), []
    while not stopping.is_set():
        try:
            outcomes[kind.ask(client)] += 1
        except ProxyError as error:
            faults.append(error.args)
    return outcomes, faults


def watch(proxy, seconds):
    started, samples = time.monotonic(), []
    for _ in range(SAMPLES):
        time.sleep(seconds / SAMPLES)
        own, whole = (proxy.memory(children, "Anonymous") for children in (False, True))
        samples.append((whole, proxy.descriptors()))
        print(
            f"{time.monotonic() - started:5.0f} s  {own / MIB:4.0f} MiB, "
            f"{whole / MIB:4.0f} with the tuner  {samples[-1][1]:4} descriptors",
            flush=True,
        )
    return samples


def leaks(samples, clients):
    quarter = SAMPLES // 4
    (memory, descriptors), (late_memory, late_descriptors) = (
        [median(column) for column in zip(*part, strict=True)]
        for part in (samples[quarter : 2 * quarter], samples[-quarter:])
    )
    print(f"From the second quarter to the last, memory grew by {late_memory / memory - 1:.1%}")
    if late_memory > memory * (1 + MAX_MEMORY_GROWTH):
        yield "Memory grew"
    if late_descriptors > descriptors + clients:
        yield "Descriptors grew"


def faults_of(name, results):
    outcomes = sum((outcomes for outcomes, _ in results), Counter())
    print(f"{name:16}" + ", ".join(f"{count:,} {what}" for what, count in outcomes.most_common()))
    faults = [fault for _, faults in results for fault in faults]
    for what, count in Counter(what for what, _ in faults).items():
        yield f"{name}: {count:,} times {what}, such as {dict(faults)[what]}"
    if not outcomes.keys() - {"errors passed on"}:
        yield f"{name}: no answer was right"


def soak(proxy, origin, context, arguments):
    """Yields what was wrong."""
    stopping, clients = Event(), sum(KINDS[name].clients for name in arguments.kinds)

    def run_client(name, number):
        draw = random.Random(f"{arguments.seed} {name} {number}")
        client = Client(proxy.port, origin, context, draw, stopping)
        return keep_asking(KINDS[name], client, stopping)

    with ThreadPoolExecutor(clients) as pool:
        running = {
            name: [pool.submit(run_client, name, number) for number in range(KINDS[name].clients)]
            for name in arguments.kinds
        }
        try:
            samples = watch(proxy, arguments.seconds)
        finally:
            stopping.set()
    for name, futures in running.items():
        yield from faults_of(name, [future.result() for future in futures])
    yield from (f"The origin broke: {error!r}" for error in origin.crashes)
    evictions = proxy.metric('store_evictions_total{tier="disk"}')
    print(f"{evictions:,.0f} evictions")
    if not evictions and len(arguments.kinds) == len(KINDS):
        yield "The cache was never full"
    if arguments.seconds >= SECONDS_TO_SHOW_A_LEAK:
        yield from leaks(samples, clients)
    else:
        print(f"Leaks are judged only in runs of {SECONDS_TO_SHOW_A_LEAK} s or more")


def parse_arguments():
    parser = argparse.ArgumentParser(description=__doc__, allow_abbrev=False)
    parser.add_argument("--seconds", type=float, default=600)
    parser.add_argument("--seed", type=int, default=1)
    parser.add_argument(
        "--kinds", nargs="+", choices=KINDS, default=KINDS, metavar="KIND", help=", ".join(KINDS)
    )
    add_executable_option(parser)
    return parser.parse_known_args()


def main():
    arguments, flags = parse_arguments()
    with scratch() as folder:
        certificates = Certificates(folder)
        origin = Origin(ANSWERERS, certificates, arguments.seed)
        options = 8 * MIB, 48 * MIB, *certificates.interception_flags(), *flags
        with (
            origin.listening("http"),
            origin.listening("https"),
            gammaproxy(folder, *options, executable=arguments.executable) as proxy,
        ):
            proxy.settle()
            greeting = (folder / "stderr").read_text()
            faults = list(soak(proxy, origin, certificates.client_context(), arguments))
        if proxy.process.returncode:
            faults.append(f"The proxy ended with status {proxy.process.returncode}")
        if complaints := (folder / "stderr").read_text().removeprefix(greeting):
            faults.append(f"The proxy said: {complaints}")
    return "\n".join(["FAILED", *faults]) if faults else 0


if __name__ == "__main__":
    sys.exit(main())
