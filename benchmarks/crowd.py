"""Normal clients beside 10,000 idle connections and 1,000 slow readers. Fails if their p99 doubles.

    python benchmarks/crowd.py [--rounds N]

It needs what peers.py does, and `ulimit -n` of 13,000. Two proxies take turns, one with the crowd.
The slow readers are a quarter each on memory hits, disk hits, one shared download, and uncacheable
bodies, and each takes 4 KiB a second.
"""

import argparse
import resource
import socket
import sys
import threading
from contextlib import ExitStack, suppress
from statistics import median

from support.load import PlainLoad, check_bodies
from support.origin import static_origin
from support.processes import KIB, MIB, scratch
from support.proxies import gammaproxy
from support.turns import take_turns

IDLE, SLOW = 10_000, 1000
SLOW_PATHS = ("/fresh/1m/0", "/fresh/100m/0", "/fresh/100m/shared", "/no-store/100m/0")
MAX_GROWTH = 400 * MIB


def connect(proxy, url):
    sock = socket.socket()
    sock.setsockopt(socket.SOL_SOCKET, socket.SO_RCVBUF, 4 * KIB)
    sock.connect(("127.0.0.1", proxy.port))
    sock.sendall(f"GET {url} HTTP/1.1\r\nHost: origin\r\n\r\n".encode())
    return sock


def read_slowly(socks, stop, ended):
    while not stop.is_set():
        for start in range(10):
            for sock in socks[start::10]:
                with suppress(BlockingIOError):
                    if not sock.recv(4 * KIB, socket.MSG_DONTWAIT):
                        ended.add(sock)
            stop.wait(0.1)


def main():
    parser = argparse.ArgumentParser(description=__doc__.partition("\n")[0])
    parser.add_argument("--rounds", type=int, default=7)
    rounds, limit = parser.parse_args().rounds, resource.getrlimit(resource.RLIMIT_NOFILE)[1]
    resource.setrlimit(resource.RLIMIT_NOFILE, (limit, limit))
    with ExitStack() as stack:
        origin = stack.enter_context(static_origin(stack.enter_context(scratch())))
        paths = [f"/fresh/1k/{number}" for number in range(100)]
        load = PlainLoad(origin, paths)
        # Long enough that nobody is dropped, however many rounds there are.
        options = 256 * MIB, 1024 * MIB, "--client-timeout", "1h"
        proxies = {
            name: stack.enter_context(gammaproxy(stack.enter_context(scratch()), *options))
            for name in ("alone", "crowded")
        }
        for proxy in proxies.values():
            check_bodies(proxy, origin, [*paths, *SLOW_PATHS[:2]])
        before = proxy.memory(children=False)
        idle = []
        for _ in range(IDLE):
            idle.append(stack.enter_context(connect(proxy, origin.base + paths[0])))
            idle[-1].recv(4 * KIB)
        with_idle = proxy.memory(children=False)
        slow = [
            stack.enter_context(connect(proxy, origin.base + SLOW_PATHS[number % len(SLOW_PATHS)]))
            for number in range(SLOW)
        ]
        stop, ended = threading.Event(), set()
        (reading := threading.Thread(target=read_slowly, args=(slow, stop, ended))).start()
        stack.callback(reading.join)
        stack.callback(stop.set)
        stop.wait(5)
        with_all = proxy.memory(children=False)
        turns = take_turns(proxies, rounds, lambda each: load.turn(each, 2))
        at_end, still_open = proxy.memory(children=False), proxy.descriptors()
    assert not ended and still_open > IDLE + SLOW
    for name, own in turns.items():
        rate, p99 = median(turn.rate for turn in own), median(turn.p99 for turn in own)
        print(f"{name:8}{rate:8,.0f} hits a second, p99 {p99:.1f} ms")
    ratio = median(b.p99 / a.p99 for a, b in zip(*turns.values(), strict=True))
    print(
        f"p99 is {ratio:.2f} times as long. An idle connection takes "
        f"{(with_idle - before) / IDLE / KIB:.1f} KiB and a slow reader "
        f"{(with_all - with_idle) / SLOW / KIB:.0f} KiB. The process has {before / MIB:.0f} MiB "
        f"before, {with_all / MIB:.0f} with them all, and {at_end / MIB:.0f} at the end."
    )
    return 0 if ratio <= 2 and at_end - before <= MAX_GROWTH else "Short of the target"


if __name__ == "__main__":
    sys.exit(main())
