"""Drives a proxy with wrk."""

import signal
import subprocess
from typing import NamedTuple

from support.processes import LOAD_CORE, on_core

# Each line of the file is a URL. A field with %d in it differs from request to request.
_SCRIPT = """
local requests, place, sent, numbered = {}, 0, 0, false
function init(arguments)
    for url in io.lines(arguments[1]) do requests[#requests + 1] = wrk.format("GET", url) end
    place, numbered = tonumber(arguments[2]), requests[1]:find("%d", 1, true)
end
function request()
    place, sent = place % #requests + 1, sent + 1
    return numbered and requests[place]:format(sent) or requests[place]
end
function done(summary, latency)
    local errors = summary.errors
    print(summary.requests, summary.bytes, summary.duration, latency:percentile(99),
        errors.connect + errors.read + errors.write + errors.status)
end
"""


class Turn(NamedTuple):
    requests: int
    bytes: int
    seconds: float
    p99: float
    """In milliseconds."""

    @property
    def rate(self):
        return self.requests / self.seconds


def write_urls(path, urls):
    path.write_text("".join(f"{url}\n" for url in urls))
    path.with_suffix(".lua").write_text(_SCRIPT)


def drive(port, urls, seconds, connections=50, fields=(), start=0):
    """`urls` is the path given to `write_urls`, and `start` the line to begin at."""
    command = ["wrk", "-t1", f"-c{connections}", f"-d{seconds}", "--timeout", "30s"]
    command += [argument for field in fields for argument in ("-H", field)]
    command += ["-s", urls.with_suffix(".lua"), f"http://127.0.0.1:{port}", urls, start]
    output = subprocess.run(
        on_core(LOAD_CORE, *command), capture_output=True, text=True, check=True
    )
    requests, size, duration, p99, errors = map(float, output.stdout.splitlines()[-1].split())
    assert not errors, output.stdout
    return Turn(int(requests), int(size), duration / 1e6, p99 / 1000)


def check_bodies(proxy, origin, paths, fields):
    headers = dict(field.split(": ") for field in fields)
    with proxy.connect() as client:
        for path in paths:
            client.request("GET", origin.base + path, headers=headers)
            assert client.getresponse().read() == origin.bodies[path.split("/")[2]], path


def take_turns(proxies, rounds, turn_of):
    for proxy in proxies.values():
        proxy.tell(signal.SIGSTOP)
    turns = {name: [] for name in proxies}
    for _ in range(rounds):
        for name, proxy in proxies.items():
            proxy.tell(signal.SIGCONT)
            turns[name].append(turn_of(proxy))
            proxy.tell(signal.SIGSTOP)
    for proxy in proxies.values():
        proxy.tell(signal.SIGCONT)
    return turns
