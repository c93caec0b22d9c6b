"""Runs a server as a process on loopback and on one core, and reads what it uses."""

import http.client
import os
import re
import signal
import socket
import subprocess
import tempfile
import time
from contextlib import closing, contextmanager, suppress
from pathlib import Path

KIB, MIB = 1024, 1024 * 1024
PROXY_CORE, LOAD_CORE = sorted(os.sched_getaffinity(0))[:2]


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
    def __init__(self, process, port, folder):
        self.process, self.port, self.folder = process, port, folder
        self.started = time.monotonic()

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
        """Of every thread and helper, those that have ended too."""
        ticks = (_stat(Path(f"/proc/{pid}"))[11:15] for pid in self.pids())
        return sum(int(each) for four in ticks for each in four) / os.sysconf("SC_CLK_TCK")

    def settle(self, patience=5):
        """Waits while it does the work that it has put off."""
        deadline, quiet_looks = time.monotonic() + patience, 0
        while quiet_looks < 10 and time.monotonic() < deadline:
            threads = (task for pid in self.pids() for task in Path(f"/proc/{pid}/task").glob("*"))
            is_busy = any(_stat(thread)[:1] in (["R"], ["D"]) for thread in threads)
            quiet_looks = 0 if is_busy else quiet_looks + 1
            time.sleep(0.005)


def _stat(folder):
    """The fields of proc(5) from the state on, or none if it has just ended."""
    try:
        return (folder / "stat").read_text().rpartition(")")[2].split()
    except (FileNotFoundError, ProcessLookupError):
        return []


@contextmanager
def running(folder, command, port, core=PROXY_CORE):
    with (
        (folder / "stderr").open("w") as said,
        subprocess.Popen(on_core(core, *command), stdout=said, stderr=said) as process,
    ):
        server = Server(process, port, folder)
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
