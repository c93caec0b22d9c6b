"""An nginx origin and the proxies to compare, each as a process on loopback and on one core."""

import http.client
import os
import random
import re
import signal
import socket
import subprocess
import sys
import tempfile
import time
from contextlib import closing, contextmanager, suppress
from pathlib import Path

import trustme

KIB, MIB = 1024, 1024 * 1024
PROXY_CORE, LOAD_CORE = sorted(os.sched_getaffinity(0))[:2]
SIZES = {"1k": KIB, "4k": 4 * KIB, "16k": 16 * KIB, "32k": 32 * KIB, "1m": MIB, "100m": 100 * MIB}

_NGINX = """
daemon off; master_process {master}; pid {folder}/pid; error_log {folder}/errors;
events {{ worker_connections 30000; }}
worker_rlimit_nofile 40000;
http {{
    sendfile on; tcp_nopush on; keepalive_requests 100000000;
    client_body_temp_path {folder}/t; proxy_temp_path {folder}/t; fastcgi_temp_path {folder}/t;
    uwsgi_temp_path {folder}/t; scgi_temp_path {folder}/t;
    {rest}
}}
"""
# /fresh/SIZE/ANYTHING and /no-store/SIZE/ANYTHING are the file of that size.
_ORIGIN = """
access_log off; open_file_cache max=100;
server {{
    listen 127.0.0.1:{port} backlog=4096; listen 127.0.0.1:{tls_port} ssl;
    ssl_certificate {folder}/site.pem; ssl_certificate_key {folder}/site.pem;
    location ~ ^/fresh/(\\w+)/ {{ alias {folder}/$1; expires 1d; }}
    location ~ ^/no-store/(\\w+)/ {{ alias {folder}/$1; add_header Cache-Control no-store; }}
    location /status {{ stub_status; }}
}}
"""
_NGINX_CACHE = """
access_log {folder}/log combined buffer=64k flush=1s;
proxy_cache_path {folder}/cache keys_zone=all:32m max_size={size} use_temp_path=off inactive=1d;
upstream origin {{ server 127.0.0.1:{origin}; keepalive 100; keepalive_requests 100000000; }}
server {{
    listen 127.0.0.1:{port};
    location / {{
        proxy_pass http://origin; proxy_cache all; proxy_http_version 1.1;
        proxy_set_header Connection "";
    }}
}}
"""
_SQUID = """
http_port 127.0.0.1:{port}
http_access allow all
cache_mem {memory} bytes
maximum_object_size 200 MB
maximum_object_size_in_memory 2 MB
cache_dir {kind} {folder}/cache {disk_mib} 16 16
access_log stdio:{folder}/log
buffered_logs on
cache_log {folder}/errors
pid_filename none
netdb_filename none
pinger_enable off
dns_nameservers 127.0.0.1
visible_hostname peer.test
shutdown_lifetime 0 seconds
"""


def free_port():
    with socket.create_server(("127.0.0.1", 0)) as sock:
        return sock.getsockname()[1]


@contextmanager
def scratch():
    with tempfile.TemporaryDirectory() as name:
        # Started as root, the peers work as other users.
        Path(name).chmod(0o777)
        yield Path(name)


def on_core(core, *command):
    """With None, on any."""
    return list(map(str, command if core is None else ["taskset", "-c", core, *command]))


class Server:
    def __init__(self, process, port):
        self.process, self.port, self.started = process, port, time.monotonic()

    def connect(self):
        return closing(http.client.HTTPConnection("127.0.0.1", self.port))

    def pids(self):
        found = [self.process.pid]
        for pid in found:
            for path in Path(f"/proc/{pid}/task").glob("*/children"):
                with suppress(OSError):
                    found += map(int, path.read_text().split())
        return found

    def tell(self, number):
        for pid in self.pids():
            with suppress(ProcessLookupError):
                os.kill(pid, number)

    def memory(self, children=True, kind="Pss"):
        """Pss shares pages out among all that use them. Anonymous leaves out files."""
        pids = self.pids() if children else [self.process.pid]
        rollups = (Path(f"/proc/{pid}/smaps_rollup").read_text() for pid in pids)
        return (
            sum(int(size) for text in rollups for size in re.findall(rf"\n{kind}: +(\d+)", text))
            * KIB
        )

    def resident(self, kind="VmRSS", pid=None):
        """Of one process. VmHWM is the peak."""
        status = Path(f"/proc/{pid or self.process.pid}/status").read_text()
        return int(re.search(rf"{kind}:\s+(\d+)", status)[1]) * KIB

    def metric(self, name):
        with closing(http.client.HTTPConnection("127.0.0.1", self.admin_port)) as admin:
            admin.request("GET", "/metrics")
            text = admin.getresponse().read().decode()
        return float(re.search(rf"^gammaproxy_{re.escape(name)} (\S+)", text, re.MULTILINE)[1])

    def descriptors(self):
        return len(list(Path(f"/proc/{self.process.pid}/fd").iterdir()))

    def cpu_seconds(self):
        fields = (
            Path(f"/proc/{pid}/stat").read_text().rpartition(")")[2].split() for pid in self.pids()
        )
        return sum(int(each[11]) + int(each[12]) for each in fields) / os.sysconf("SC_CLK_TCK")


@contextmanager
def _running(folder, command, port, core=PROXY_CORE):
    with (
        (folder / "stderr").open("w") as said,
        subprocess.Popen(on_core(core, *command), stdout=said, stderr=said) as process,
    ):
        server = Server(process, port)
        try:
            while process.poll() is None:
                with suppress(ConnectionError), socket.create_connection(("127.0.0.1", port)):
                    break
                time.sleep(0.01)
            assert process.poll() is None, (folder / "stderr").read_text()
            yield server
        finally:
            server.tell(signal.SIGCONT)
            process.terminate()


def _nginx(folder, master, rest):
    (folder / "nginx.conf").write_text(_NGINX.format(folder=folder, master=master, rest=rest))
    return ["nginx", "-e", folder / "errors", "-c", folder / "nginx.conf"]


@contextmanager
def origin(folder):
    port, tls_port, authority = free_port(), free_port(), trustme.CA()
    authority.cert_pem.write_to_path(folder / "origin-ca.pem")
    authority.issue_cert("127.0.0.1").private_key_and_cert_chain_pem.write_to_path(
        folder / "site.pem"
    )
    bodies = {name: random.Random(size).randbytes(size) for name, size in SIZES.items()}
    for name, body in bodies.items():
        (folder / name).write_bytes(body)
    rest = _ORIGIN.format(folder=folder, port=port, tls_port=tls_port)
    with _running(folder, _nginx(folder, "off", rest), port, LOAD_CORE) as server:
        server.bodies, server.ca = bodies, folder / "origin-ca.pem"
        server.base, server.tls_base = f"http://127.0.0.1:{port}", f"https://127.0.0.1:{tls_port}"
        yield server


def requests_seen(origin):
    """Each call is one itself."""
    with origin.connect() as client:
        client.request("GET", "/status")
        return int(client.getresponse().read().splitlines()[2].split()[2])


@contextmanager
def gammaproxy(folder, origin, memory, disk, *flags, core=PROXY_CORE):
    port, admin_port = free_port(), free_port()
    command = [Path(sys.executable).with_name("gammaproxy"), "serve", "--cache-dir", folder]
    command += ["--listen", f"127.0.0.1:{port}", "--admin", f"127.0.0.1:{admin_port}"]
    command += ["--access-log", folder / "log", "--memory", memory, "--disk", disk, *flags]
    with _running(folder, command, port, core) as server:
        server.admin_port = admin_port
        yield server


def squid(folder, origin, memory, disk):
    port, settings = free_port(), folder / "squid.conf"
    # Whichever is quicker. ufs blocks, which costs nothing for reads from the kernel's cache.
    kind = "ufs" if memory <= MIB else "aufs"
    settings.write_text(
        _SQUID.format(folder=folder, kind=kind, port=port, memory=memory, disk_mib=disk // MIB)
    )
    command = ["squid", "-N", "-n", f"peer{port}", "-f", settings]
    subprocess.run([*command, "-z"], check=True, capture_output=True)
    return _running(folder, command, port)


def nginx(folder, origin, memory, disk):
    """Its memory tier is the kernel's cache."""
    rest = _NGINX_CACHE.format(
        folder=folder, port=(port := free_port()), origin=origin.port, size=disk
    )
    return _running(folder, _nginx(folder, "on", rest), port)


def varnish(folder, origin, memory, disk):
    """It has one tier, and writes no access log."""
    storage = f"file,{folder}/storage,{disk}" if memory <= MIB else f"malloc,{memory}"
    command = ["varnishd", "-F", "-j", "none", "-T", "none", "-n", folder / "work", "-s", storage]
    command += ["-a", f"127.0.0.1:{(port := free_port())}", "-b", f"127.0.0.1:{origin.port}"]
    return _running(folder, command, port)
