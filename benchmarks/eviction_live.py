"""Eviction in a running proxy: new work in a full cache, and a real trace beside the simulator.

    python benchmarks/eviction_live.py [--policy NAME] [--trace FILE]

It needs curl. With a trace, only that is replayed.
"""

import argparse
import sys
import threading
from contextlib import contextmanager
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from pathlib import Path
from subprocess import DEVNULL, run

from support.processes import KIB, MIB, scratch
from support.proxies import gammaproxy
from support.verdicts import failures, verdict

from proxy.policies.spec import parse_policy
from proxy.traces.reader import read_trace
from proxy.traces.simulator import Simulator

MEMORY, DISK = 8 * MIB, 64 * MIB
FILES, FILE = 150, 102 * KIB
NEW_WORK = {"build": (FILES, FILE), "file": (1, 12 * MIB), "quarter": (FILES, DISK // 4 // FILES)}


class Sized(BaseHTTPRequestHandler):
    """Answers /SIZE/NAME with so many bytes."""

    protocol_version, disable_nagle_algorithm = "HTTP/1.1", True

    def do_GET(self):
        size = int(self.path.split("/")[1])
        self.server.sent += size
        self.send_response(200)
        self.send_header("Cache-Control", "max-age=86400")
        self.send_header("Content-Length", str(size))
        self.end_headers()
        self.wfile.write(bytes(size))

    def log_message(self, *arguments):
        pass


@contextmanager
def sized_origin():
    with ThreadingHTTPServer(("127.0.0.1", 0), Sized) as server:
        server.sent, server.base = 0, f"http://127.0.0.1:{server.server_port}"
        threading.Thread(target=server.serve_forever, daemon=True).start()
        yield server
        server.shutdown()


def fetched(proxy, origin, name, files=FILES, size=FILE):
    """The percentage of one run's bytes that came from the origin."""
    before, through = origin.sent, f"http://127.0.0.1:{proxy.port}"
    command = ["curl", "-f", "--no-progress-meter", "--noproxy", "", "-x", through]
    command += ["--parallel", "--parallel-max", "4"]
    run([*command, f"{origin.base}/{size}/{name}-[1-{files}]"], check=True, stdout=DEVNULL)
    return 100 * (origin.sent - before) / (files * size)


def new_work(origin, flags, old_runs, after_loop):
    with scratch() as folder:
        with gammaproxy(folder, MEMORY, DISK, *flags, core=None) as proxy:
            for build in range(5):
                for _ in range(old_runs):
                    fetched(proxy, origin, f"old{build}")
            for _ in range(3 * after_loop):
                fetched(proxy, origin, "loop", files=8 * FILES)
            runs = {
                name: [fetched(proxy, origin, name, *shape) for _ in range(4)]
                for name, shape in NEW_WORK.items()
            }
            runs["restart between runs"] = [fetched(proxy, origin, "between")]
        with gammaproxy(folder, MEMORY, DISK, *flags, core=None) as proxy:
            runs["restart between runs"] += [fetched(proxy, origin, "between") for _ in range(3)]
            for name, shape in NEW_WORK.items():
                later = [fetched(proxy, origin, f"later-{name}", *shape) for _ in range(4)]
                runs[f"{name}, after a restart"] = later
    print(f"Five builds run {old_runs} times{', then a loop' * after_loop}: % fetched on each run")
    for name, shares in runs.items():
        cells = "".join(f"{share:6.1f}" for share in shares)
        print(f"  {name:26}{cells}{verdict(max(shares[1:]) < 5, name)}")


def play(proxy, origin, keys, sizes):
    with proxy.connect() as client:
        for key in keys:
            client.request("GET", f"{origin.base}/{sizes[key]}/{key}")
            assert len(client.getresponse().read()) == sizes[key]


def replay(origin, flags, policy, path):
    with path.open("rb") as file, read_trace(file) as trace, scratch() as folder:
        keys, sizes = trace.columns["key"].read().tolist(), trace.sizes.tolist()
        disk, some = sum(sizes) // 5, range(0, len(sizes), 20)
        with gammaproxy(folder, disk // 8, disk, *flags, core=None) as proxy:
            empty, before = proxy.metric('store_bytes{tier="disk"}'), origin.sent
            play(proxy, origin, keys, sizes)
            live = 100 * (1 - (origin.sent - before) / sum(sizes[key] for key in keys))
        with scratch() as other, gammaproxy(other, MIB, disk, core=None) as probe:
            play(probe, origin, some, sizes)
            stored = probe.metric('store_bytes{tier="disk"}') - empty
        overhead = round((stored - sum(sizes[key] for key in some)) / len(some))
        simulator = Simulator(trace, overhead=overhead)
        simulated = 100 * simulator.run(parse_policy(policy), disk - int(empty)).bytes
    print(
        f"At 20%, with {overhead} bytes of metadata an object: {live:.2f}% of bytes hit, and "
        f"{simulated:.2f}% in the simulator{verdict(abs(live - simulated) <= 1, path.name)}"
    )


def main():
    parser = argparse.ArgumentParser(description=__doc__.partition("\n")[0])
    parser.add_argument("--policy")
    parser.add_argument("--trace", type=Path)
    arguments = parser.parse_args()
    flags = ("--policy", arguments.policy) if arguments.policy else ()
    with sized_origin() as origin:
        if arguments.trace:
            replay(origin, flags, arguments.policy or "auto", arguments.trace)
        else:
            for old_runs, after_loop in ((3, False), (20, False), (3, True)):
                new_work(origin, flags, old_runs, after_loop)
    return f"Short of the target: {', '.join(failures)}" if failures else 0


if __name__ == "__main__":
    sys.exit(main())
