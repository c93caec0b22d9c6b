"""An nginx origin that answers with the fields of a site's static files, and counts requests."""

import random
from contextlib import contextmanager

from support.certificates import TLS_HOST, Certificates
from support.nginx import nginx_command
from support.processes import KIB, LOAD_CORE, MIB, free_port, running

SIZES = {f"{count}k": count * KIB for count in (*range(1, 17), 32)}
SIZES |= {"100": 100, "1m": MIB, "100m": 100 * MIB}

# /KIND/SIZE/NAME is the file of that size. No two responses have the same fields.
_SETTINGS = """
access_log off; open_file_cache max=100;
map $kind $control {{ default "public, max-age=86400"; no-store no-store; }}
map $kind $vary {{ varying Origin; }}
server {{
    listen 127.0.0.1:{port} backlog=4096; listen 127.0.0.1:{tls_port} ssl;
    ssl_certificate {site}; ssl_certificate_key {site};
    location ~ ^/(?<kind>fresh|varying|no-store)/(?<size>\\w+)/(?<name>.+) {{
        alias {folder}/$size; default_type image/webp; etag off;
        add_header Cache-Control $control;
        add_header Vary $vary;
        add_header ETag '"$size-$name"';
        add_header Access-Control-Allow-Origin *;
        add_header X-Content-Type-Options nosniff;
        add_header X-Request-Id $request_id;
    }}
    location /status {{ stub_status; }}
}}
"""


def size_name(path):
    return path.split("/")[2]


@contextmanager
def static_origin(folder):
    port, tls_port, certificates = free_port(), free_port(), Certificates(folder)
    bodies = {name: random.Random(size).randbytes(size) for name, size in SIZES.items()}
    for name, body in bodies.items():
        (folder / name).write_bytes(body)
    rest = _SETTINGS.format(folder=folder, port=port, tls_port=tls_port, site=certificates.site)
    with running(folder, nginx_command(folder, "off", rest), port, LOAD_CORE) as server:
        server.bodies, server.certificates = bodies, certificates
        server.authority, server.tls_authority = f"127.0.0.1:{port}", f"{TLS_HOST}:{tls_port}"
        server.base = f"http://{server.authority}"
        yield server


def requests_seen(origin):
    """Each call is one itself."""
    with origin.connect() as client:
        client.request("GET", "/status")
        return int(client.getresponse().read().splitlines()[2].split()[2])
