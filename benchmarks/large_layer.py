"""One large layer of an image through a small memory tier, within intercepted TLS.

python benchmarks/large_layer.py [--executable PATH] [GIB]

The registry dies a third of the way in. After a restart the pull goes on, beside a client that has
stopped reading. Fails if the proxy's peak memory reaches 150 MiB, a body is wrong, or the registry
sends more than the layer and 1%.
"""

import argparse
import hashlib
import http.client
import random
import ssl
import sys
import threading
import time
from contextlib import closing, suppress
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer

import trustme
from support.processes import MIB, scratch
from support.proxies import add_executable_option, gammaproxy
from xxhash import xxh3_64

MAX_RESIDENT = 150 * MIB
BLOCK = random.Random(1).randbytes(MIB - 8)


def pieces(start, stop):
    for number in range(start // MIB, stop // MIB):
        yield (number.to_bytes(8) + BLOCK)[max(start - number * MIB, 0) :]


class Registry(BaseHTTPRequestHandler):
    protocol_version = "HTTP/1.1"

    def do_HEAD(self):
        size, wanted = self.server.size, self.headers.get("Range")
        start = int(wanted[6:].partition("-")[0]) if wanted else 0
        self.send_response_only(206 if wanted else 200)
        if wanted:
            self.send_header("Content-Range", f"bytes {start}-{size - 1}/{size}")
        self.send_header("Content-Length", size - start)
        self.end_headers()
        return start

    def do_GET(self):
        self.close_connection = True
        for piece in pieces(self.do_HEAD(), self.server.dies_at):
            self.wfile.write(piece)
            self.server.sent += len(piece)


def main():
    parser = argparse.ArgumentParser(description=__doc__.partition("\n")[0])
    parser.add_argument("gib", nargs="?", type=float, default=5)
    add_executable_option(parser)
    arguments = parser.parse_args()
    size, name, expected = int(arguments.gib * 1024) * MIB, hashlib.sha256(), xxh3_64()
    for piece in pieces(0, size):
        name.update(piece)
        expected.update(piece)
    authority, context = trustme.CA(), ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)
    authority.issue_cert("127.0.0.1").configure_cert(context)
    registry = ThreadingHTTPServer(("127.0.0.1", 0), Registry)
    registry.socket = context.wrap_socket(registry.socket, server_side=True)
    registry.size, registry.dies_at, registry.sent = size, size // 3, 0
    threading.Thread(target=registry.serve_forever, daemon=True).start()

    def ask(proxy):
        trust = ssl.create_default_context(cafile=folder / "ca.pem")
        connection = http.client.HTTPSConnection("127.0.0.1", proxy.port, context=trust)
        connection.set_tunnel(*registry.server_address)
        connection.request("GET", f"/v2/app/blobs/sha256:{name.hexdigest()}")
        return closing(connection)

    def pull(proxy, step):
        digest, buffer, started = xxh3_64(), memoryview(bytearray(MIB)), time.monotonic()
        with ask(proxy) as connection, suppress(OSError):
            response = connection.getresponse()
            first_byte = time.monotonic() - started
            while count := response.readinto(buffer):
                digest.update(buffer[:count])
        peak = proxy.resident("VmHWM")
        print(
            f"{step:10} {time.monotonic() - started:5.1f} s, first byte {first_byte:.2f} s, "
            f"peak {peak / MIB:.0f} MiB, {registry.sent / size:.1%} fetched so far"
        )
        return peak < MAX_RESIDENT and (digest.digest() == expected.digest()) == (step != "cut")

    with scratch() as folder:
        authority.cert_pem.write_to_path(folder / "ca.pem")
        authority.private_key_pem.write_to_path(folder / "ca.key")
        flags = [16 * MIB, size + 64 * MIB, "--preset", "containers", "--intercept", "127.0.0.1"]
        flags += ["--upstream-ca", folder / "ca.pem"]
        flags += ["--ca-cert", folder / "ca.pem", "--ca-key", folder / "ca.key"]
        with gammaproxy(folder, *flags, core=None, executable=arguments.executable) as proxy:
            passed = pull(proxy, "cut")
        registry.dies_at = size
        with gammaproxy(folder, *flags, core=None, executable=arguments.executable) as proxy:
            with ask(proxy):
                passed &= pull(proxy, "resumed")
            passed &= pull(proxy, "stored")
    return 0 if passed and registry.sent < 1.01 * size else "FAILED"


if __name__ == "__main__":
    sys.exit(main())
