"""Plain requests, sent by wrk. Every proxy gets the same series, in which no two are alike."""

import subprocess
from collections import Counter
from pathlib import Path

from support.browsers import head_formats
from support.origin import size_name
from support.processes import LOAD_CORE, on_core
from support.turns import Turn


class PlainLoad:
    def __init__(self, origin, paths, connections=50):
        self.origin, self.paths, self.connections = origin, paths, connections
        self.sent = Counter()
        self._files = [origin.folder / f"{id(self)}.{what}" for what in ("paths", "heads")]
        self._files[0].write_text("".join(f"{path}\n" for path in paths))
        self._files[1].write_text("".join(head_formats(origin.authority)), newline="")
        self._bodies = {origin.folder / name for name in set(map(size_name, paths))}

    def fetch_each(self, proxy, paths):
        check_bodies(proxy, self.origin, paths)

    def turn(self, proxy, seconds):
        command = ["wrk", "-t1", f"-c{self.connections}", f"-d{seconds}", "--timeout", "30s"]
        command += ["-s", Path(__file__).with_suffix(".lua"), f"http://127.0.0.1:{proxy.port}"]
        command += [*self._files, self.sent[proxy], *self._bodies]
        output = subprocess.check_output(on_core(LOAD_CORE, *command), text=True)
        figures = output.splitlines()[-1].split()
        answers, duration, p99, longest, sent, wrong, broken = map(float, figures)
        assert answers and not wrong and not broken, (
            f"{answers:.0f} answers, {wrong:.0f} of them wrong, and {broken:.0f} socket errors"
        )
        before, self.sent[proxy] = self.sent[proxy], int(sent)
        return Turn(int(sent) - before, int(answers), duration / 1e6, p99 / 1000, longest / 1000)


def check_bodies(proxy, origin, paths):
    with proxy.connect() as client:
        for path in paths:
            client.request("GET", origin.base + path)
            response = client.getresponse()
            is_right = response.read() == origin.bodies[size_name(path)]
            assert response.status == 200 and is_right, f"a wrong answer for {path}"
