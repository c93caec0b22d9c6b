"""One large object through a small memory tier: a miss, a hit, and a hit after a restart.

python benchmarks/large_object.py [--executable PATH] [GIB]

Times are set beside a download straight from the origin. Fails if the proxy's peak memory reaches
150 MiB, a download takes 2.5 times as long as that, or a body is wrong.
"""

import argparse
import http.client
import random
import sys
import threading
import time
from contextlib import closing
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from operator import itemgetter

from support.processes import MIB, scratch
from support.proxies import add_executable_option, gammaproxy
from xxhash import xxh3_64

MAX_RESIDENT, MAX_TIMES_DIRECT = 150 * MIB, 2.5
BLOCK = random.Random(1).randbytes(MIB - 8)


class Origin(BaseHTTPRequestHandler):
    protocol_version = "HTTP/1.1"

    def do_GET(self):
        self.send_response_only(200)
        self.send_header("Cache-Control", "max-age=3600")
        if self.path == "/tagged":
            self.send_header("ETag", '"1"')
        self.send_header("Content-Length", self.server.blocks * MIB)
        self.end_headers()
        for number in range(self.server.blocks):
            self.wfile.write(number.to_bytes(8))
            self.wfile.write(BLOCK)


def download(connecting, target, file=None):
    """The digest, the seconds to the first byte and in all, and Cache-Status."""
    digest, buffer, started = xxh3_64(), memoryview(bytearray(MIB)), time.monotonic()
    with connecting as connection:
        connection.request("GET", target)
        response = connection.getresponse()
        first_byte = time.monotonic() - started
        while count := response.readinto(buffer):
            digest.update(buffer[:count])
            if file:
                file.write(buffer[:count])
    return (
        digest.digest(),
        first_byte,
        time.monotonic() - started,
        response.getheader("Cache-Status"),
    )


def main():
    parser = argparse.ArgumentParser(description=__doc__.partition("\n")[0])
    parser.add_argument("gib", nargs="?", type=float, default=2)
    add_executable_option(parser)
    arguments = parser.parse_args()
    origin = ThreadingHTTPServer(("127.0.0.1", 0), Origin)
    origin.blocks = int(arguments.gib * 1024)
    threading.Thread(target=origin.serve_forever, daemon=True).start()
    straight = closing(http.client.HTTPConnection(*origin.server_address))
    downloads = sorted((download(straight, "/") for _ in range(3)), key=itemgetter(2))
    expected, _, direct, _ = downloads[1]
    print(f"{origin.blocks} MiB straight from the origin, the median of three: {direct:.2f} s")
    with scratch() as folder, (folder / "copy").open("wb") as file:
        saving = download(straight, "/", file)[2]
    print(f"the same into a file, as a miss must: {saving:.2f} s ({saving / direct:.1f} times)")
    passed, sizes = True, (16 * MIB, (origin.blocks + 64) * MIB)
    for path, title in [("/tagged", "with an ETag"), ("/", "with no validator")]:
        print(title)
        url = f"http://127.0.0.1:{origin.server_port}{path}"
        passed &= measure(url, sizes, arguments.executable, expected, direct)
    return 0 if passed else "FAILED"


def measure(url, sizes, executable, expected, direct):
    passed = True
    with scratch() as folder:
        for steps in (["miss", "hit", "hit again"], ["hit after a restart"]):
            with gammaproxy(folder, *sizes, core=None, executable=executable) as proxy:
                idle = proxy.resident()
                for step in steps:
                    digest, first_byte, seconds, status = download(proxy.connect(), url)
                    peak = proxy.resident("VmHWM")
                    passed &= digest == expected and peak < MAX_RESIDENT
                    passed &= ("; hit;" in status) == (step != "miss")
                    passed &= seconds < MAX_TIMES_DIRECT * direct
                    print(
                        f"{step:20} {seconds:5.2f} s ({seconds / direct:.1f} times direct), "
                        f"first byte {first_byte * 1000:3.0f} ms, peak {peak / MIB:.0f} MiB "
                        f"({peak / idle:.2f} times idle), {status}"
                    )
    return passed


if __name__ == "__main__":
    sys.exit(main())
