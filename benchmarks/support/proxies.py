"""Starts gammaproxy and its peers. Each keeps its access log in `log` in its folder."""

import shutil
import subprocess
import sys
from contextlib import contextmanager
from pathlib import Path

from support.nginx import nginx_command
from support.processes import MIB, PROXY_CORE, free_port, running

INSTALLED = Path(sys.executable).with_name("gammaproxy")

_NGINX = """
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
http_port 127.0.0.1:{port} {bumping}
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
# Bumping at the first step is Squid's cheapest way: a hit needs no connection to the origin.
_SQUID_BUMPING = """ssl-bump tls-cert={ca} tls-key={ca_key} generate-host-certificates=on
sslcrtd_program /usr/lib/squid/security_file_certgen
sslcrtd_children 2 startup=1
ssl_bump bump all
tls_outgoing_options cafile={ca}
"""


@contextmanager
def gammaproxy(folder, memory, disk, *flags, core=PROXY_CORE, executable=INSTALLED):
    port, admin_port = free_port(), free_port()
    command = [executable, "serve", "--cache-dir", folder]
    command += ["--listen", f"127.0.0.1:{port}", "--admin", f"127.0.0.1:{admin_port}"]
    command += ["--access-log", folder / "log", "--memory", memory, "--disk", disk, *flags]
    with running(folder, command, port, core) as server:
        server.admin_port = admin_port
        yield server


def add_executable_option(parser):
    parser.add_argument(
        "--executable", default=INSTALLED, metavar="PATH", help="another gammaproxy to run"
    )


def squid(folder, origin, memory, disk, intercepts=False):
    port, settings = free_port(), folder / "squid.conf"
    # Whichever is quicker. ufs blocks, which costs nothing for reads from the kernel's cache.
    kind = "ufs" if memory <= MIB else "aufs"
    bumping = _SQUID_BUMPING.format_map(vars(origin.certificates)) if intercepts else ""
    settings.write_text(
        _SQUID.format(
            folder=folder,
            kind=kind,
            port=port,
            memory=memory,
            disk_mib=disk // MIB,
            bumping=bumping,
        )
    )
    command = ["squid", "-N", "-n", f"peer{port}", "-f", settings]
    subprocess.run([*command, "-z"], check=True, capture_output=True)
    return running(folder, command, port)


def nginx(folder, origin, memory, disk):
    """A reverse proxy. Its memory tier is the kernel's cache."""
    rest = _NGINX.format(folder=folder, port=(port := free_port()), origin=origin.port, size=disk)
    return running(folder, nginx_command(folder, "on", rest), port)


def varnish(folder, origin, memory, disk):
    """A reverse proxy. It has one tier, and writes no access log."""
    storage = f"file,{folder}/storage,{disk}" if memory <= MIB else f"malloc,{memory}"
    command = ["varnishd", "-F", "-j", "none", "-T", "none", "-n", folder / "work", "-s", storage]
    command += ["-a", f"127.0.0.1:{(port := free_port())}", "-b", f"127.0.0.1:{origin.port}"]
    return running(folder, command, port)


REVERSE_PROXIES = {"nginx": nginx, "varnish": varnish}


def installed_peers():
    programs = {"squid": "squid", "nginx": "nginx", "varnish": "varnishd"}
    return [name for name, program in programs.items() if shutil.which(program)]
