"""A client, a router and an outside world, in network namespaces that lead nowhere else.

Run as a program, it is the outside's web server.
"""

import asyncio
import socket
import ssl
import sys
import threading
from contextlib import suppress
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from subprocess import PIPE, STDOUT

NAMESPACES = ("--net", "--mount")
WIRING = {
    "router": """
        link add name lan0 type veth peer name eth0 netns {client}
        link add name wan0 type veth peer name eth0 netns {outside}
        address add 192.168.1.1/24 dev lan0
        address add 192.168.1.2/24 dev lan0
        address add fd00::1/64 dev lan0 nodad
        address add 198.51.100.1/24 dev wan0
        address add 2001:db8::1/64 dev wan0 nodad
        link set lan0 up
        link set wan0 up""",
    "client": """
        address add 192.168.1.10/24 dev eth0
        address add fd00::10/64 dev eth0 nodad
        link set eth0 up
        route add default via 192.168.1.1
        route add default via fd00::1""",
    "outside": """
        address add 198.51.100.10/24 dev eth0
        address add 198.51.100.66/24 dev eth0
        address add 2001:db8::10/64 dev eth0 nodad
        link set eth0 up
        route add default via 198.51.100.1
        route add default via 2001:db8::1""",
}
# With no wait for duplicate addresses, IPv6 works at once.
_HOLD = """cd /proc/sys/net; echo 0 > ipv6/conf/default/accept_dad
echo 1 | tee ipv4/ip_forward ipv6/conf/all/forwarding; echo ready; exec cat"""


class Machine:
    def __init__(self, cleanup, pid=None):
        self._cleanup, self.pid = cleanup, pid
        enter = ("nsenter", "--preserve-credentials", "--user", *NAMESPACES, f"--target={pid}")
        self.enter = enter if pid else ()
        """Put before a command, it runs that on this machine."""

    async def start(self, *command, ready):
        process = await asyncio.create_subprocess_exec(
            *self.enter, *map(str, command), stdin=PIPE, stdout=PIPE, stderr=STDOUT
        )
        self._cleanup.push_async_callback(_end, process)
        await process.stdout.readuntil(ready)
        return process

    async def another(self):
        """The first has a user namespace of its own, so that none of this needs root."""
        user = () if self.pid else ("--user", "--map-root-user")
        holder = await self.start("unshare", *user, *NAMESPACES, "sh", "-ec", _HOLD, ready=b"ready")
        return Machine(self._cleanup, holder.pid)


async def _end(process):
    with suppress(ProcessLookupError):
        process.kill()
    await process.communicate()


class _Server(ThreadingHTTPServer):
    address_family = socket.AF_INET6

    def server_bind(self):
        """The usual one looks its name up."""
        self.socket.bind(self.server_address)


class _SayWhereThisIs(BaseHTTPRequestHandler):
    def do_GET(self):
        host, port = self.connection.getsockname()[:2]
        body = f"{host.removeprefix('::ffff:')} {port}".encode()
        self.send_response_only(200)
        self.send_header("Cache-Control", "max-age=600")
        self.send_header("Content-Length", len(body))
        self.end_headers()
        self.wfile.write(body)


if __name__ == "__main__":
    context = ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)
    context.load_cert_chain(sys.argv[1])
    for port in (80, 8080, 443, 8443):
        server = _Server(("::", port), _SayWhereThisIs)
        if port % 1000 == 443:
            server.socket = context.wrap_socket(server.socket, server_side=True)
        threading.Thread(target=server.serve_forever).start()
    print("ready", flush=True)
    threading.Event().wait()
