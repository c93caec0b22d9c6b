"""The installed proxy as a process on loopback, and what Linux says of its memory."""

import http.client
import os
import re
import subprocess
import sys
import time
from contextlib import closing, contextmanager
from pathlib import Path

MIB = 1024 * 1024


class Proxy:
    def __init__(self, process, started):
        self.process, self.started = process, started
        banner = "".join(process.stderr.readline() for _ in range(4))
        ports = re.findall(r"(?:proxy|dashboard) +http://[^:]+:(\d+)", banner)
        self.port, self.admin_port = map(int, ports)

    def connect(self):
        return http.client.HTTPConnection("127.0.0.1", self.port)

    def metric(self, name):
        with closing(http.client.HTTPConnection("127.0.0.1", self.admin_port)) as admin:
            admin.request("GET", "/metrics")
            text = admin.getresponse().read().decode()
        return float(re.search(rf"^gammaproxy_{re.escape(name)} (\S+)", text, re.MULTILINE)[1])

    def children(self):
        lists = Path(f"/proc/{self.process.pid}/task").glob("*/children")
        return [int(pid) for path in lists for pid in path.read_text().split()]

    def memory(self, field, pid=None):
        """VmRSS is the resident bytes now, and VmHWM their peak."""
        status = Path(f"/proc/{pid or self.process.pid}/status").read_text()
        return int(re.search(rf"{field}:\s+(\d+)", status)[1]) * 1024


@contextmanager
def serving(folder, *flags):
    command = [Path(sys.executable).with_name("gammaproxy"), "serve", "--cache-dir", folder]
    command += ["--listen", "127.0.0.1:0", "--admin", "127.0.0.1:0", "--access-log", os.devnull]
    started = time.monotonic()
    with subprocess.Popen([*command, *flags], stderr=subprocess.PIPE, text=True) as process:
        try:
            yield Proxy(process, started)
        finally:
            process.terminate()
            sys.stderr.write(process.stderr.read())
