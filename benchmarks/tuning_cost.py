"""What tuning costs memory hits, against the same proxy with --no-tuning. It needs wrk and 2 cores.

    python benchmarks/tuning_cost.py [--policy NAME] [--rounds N]

Each proxy shares one core with its tuner, and wrk has the other. They take turns, and the one that
waits is stopped, so that the tuner cannot catch up meanwhile.
"""

import argparse
import os
import signal
import subprocess
import sys
import tempfile
import threading
from contextlib import ExitStack, closing
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from pathlib import Path
from statistics import median

import numpy as np
from harness import MIB, serving

from proxy.model.generator import generate
from proxy.traces.synthetic import build_workload

OBJECTS = 3000
SECONDS = 3
FITTED = 'tuning_refits_total{outcome="fitted"}'
SCRIPT = """
local requests, place = {}, 0
function init(arguments)
    for url in io.lines(arguments[1]) do requests[#requests + 1] = wrk.format("GET", url) end
end
function request() place = place % #requests + 1; return requests[place] end
function done(summary, latency)
    local rate = summary.requests / summary.duration * 1e6
    print(string.format("%f %f", rate, latency:percentile(99) / 1000))
end
"""


class Origin(BaseHTTPRequestHandler):
    protocol_version = "HTTP/1.1"
    visits = 0

    def do_GET(self):
        Origin.visits += 1
        size = 1000 + int(self.path[1:]) % 50
        head = b"HTTP/1.1 200 OK\r\nCache-Control: max-age=99999\r\nContent-Length: %d\r\n\r\n"
        self.wfile.write(head % size + bytes(size))


def tell(proxy, number):
    for pid in (proxy.process.pid, *proxy.children()):
        os.kill(pid, number)


def load(proxy, folder, connections, core):
    command = ["taskset", "-c", str(core), "wrk", "-t1", f"-c{connections}", f"-d{SECONDS}"]
    command += ["-s", folder / "script.lua", f"http://127.0.0.1:{proxy.port}", folder / "urls"]
    tell(proxy, signal.SIGCONT)
    output = subprocess.run(command, capture_output=True, text=True, check=True).stdout
    tell(proxy, signal.SIGSTOP)
    assert "Non-2xx" not in output and "Socket errors" not in output, output
    return [float(figure) for figure in output.splitlines()[-1].split()]


def compare(folder, base, connections, arguments):
    own_core, load_core = sorted(cores := os.sched_getaffinity(0))[:2]
    with ExitStack() as stack:
        os.sched_setaffinity(0, {own_core})
        stack.callback(os.sched_setaffinity, 0, cores)
        proxies = []
        for flag in ("--no-tuning", "--tuning"):
            cache = folder / f"{flag}{connections}"
            proxies.append(
                proxy := stack.enter_context(serving(cache, flag, "--policy", arguments.policy))
            )
            stack.callback(tell, proxy, signal.SIGCONT)
            with closing(proxy.connect()) as client:
                for key in range(OBJECTS):
                    client.request("GET", f"{base}/{key}")
                    client.getresponse().read()
        visits, refits = Origin.visits, proxy.metric(FITTED)
        rounds = [
            [load(each, folder, connections, load_core) for each in proxies]
            for _ in range(arguments.rounds)
        ]
        tell(proxy, signal.SIGCONT)
        refits = proxy.metric(FITTED) - refits
        seen, dropped = (proxy.metric(f"tuning_{n}_total") for n in ("requests", "dropped_samples"))
        memory = proxy.memory("VmHWM", *proxy.children())
    assert Origin.visits == visits, "not every request was a hit"
    cost = 1 - median(tuned[0] / plain[0] for plain, tuned in rounds)
    added = median(tuned[1] - plain[1] for plain, tuned in rounds)
    print(
        f"{connections} connections: {median(plain[0] for plain, _ in rounds):,.0f} hits a second "
        f"untuned; tuning costs {cost:.1%}, and adds {added:.2f} ms at p99 "
        f"({max(tuned[1] - plain[1] for plain, tuned in rounds):.2f} in the worst round)\n"
        f"  {refits:.0f} refits, {dropped / (seen + dropped):.0%} of samples dropped, "
        f"the tuner at {memory / MIB:.0f} MiB"
    )
    return cost <= 0.1 and added <= 5 and refits > 0


def main():
    parser = argparse.ArgumentParser(description=__doc__.partition("\n")[0])
    parser.add_argument("--policy", default="gamma-lru")
    parser.add_argument("--rounds", type=int, default=11)
    arguments = parser.parse_args()
    origin = ThreadingHTTPServer(("127.0.0.1", 0), Origin)
    threading.Thread(target=origin.serve_forever, daemon=True).start()
    base = f"http://127.0.0.1:{origin.server_port}"
    chunks = generate(*build_workload({"objects": OBJECTS}, None), np.random.default_rng(1))
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        (folder / "script.lua").write_text(SCRIPT)
        urls = (f"{base}/{key % OBJECTS}\n" for keys, *_ in chunks for key in keys.tolist())
        (folder / "urls").write_text("".join(urls))
        passed = [compare(folder, base, connections, arguments) for connections in (50, 1)]
    return 0 if all(passed) else "Over 10% or 5 ms, or no refit took place"


if __name__ == "__main__":
    sys.exit(main())
