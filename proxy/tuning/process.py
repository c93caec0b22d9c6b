"""Runs the tuner in a child process. A thread would hold the interpreter lock against requests."""

import asyncio
import subprocess
from concurrent.futures import ThreadPoolExecutor
from multiprocessing.connection import Pipe

from proxy.common.children import start_module
from proxy.policies.spec import PolicySpec
from proxy.tuning.report import Report
from proxy.tuning.search import Search


class TunerProcess:
    """It starts with the first `observe`. That raises OSError or EOFError if the process fails."""

    def __init__(self, search: Search, setting: PolicySpec, capacity: int) -> None:
        self._arguments = search, setting, capacity
        self._thread = ThreadPoolExecutor(1, "tuning")
        self._child: subprocess.Popen[bytes] | None = None
        self._cpu_so_far = 0.0

    async def observe(self, rows: bytes, affordable_share: float) -> tuple[Report, float]:
        """Also gives the seconds of processor time that it took."""
        loop = asyncio.get_running_loop()
        if self._child is None:
            await loop.run_in_executor(self._thread, self._start)
        report, cpu = await loop.run_in_executor(self._thread, self._ask, rows, affordable_share)
        spent, self._cpu_so_far = cpu - self._cpu_so_far, cpu
        return report, spent

    async def close(self) -> None:
        if self._child is not None:
            # That frees the thread, if it is waiting for an answer.
            self._child.kill()
        await asyncio.get_running_loop().run_in_executor(self._thread, self._stop)
        self._thread.shutdown(wait=False)

    def _start(self) -> None:
        self._connection, theirs = Pipe()
        with theirs:
            # In a group of its own, since Ctrl-C is for the proxy alone.
            self._child = start_module("proxy.tuning.worker", theirs.fileno(), process_group=0)
        self._connection.send(self._arguments)

    def _ask(self, rows: bytes, affordable_share: float) -> tuple[Report, float]:
        self._connection.send((rows, affordable_share))
        answer: tuple[Report, float] = self._connection.recv()
        return answer

    def _stop(self) -> None:
        if self._child is not None:
            self._child.kill()
            self._child.wait()
            self._connection.close()
