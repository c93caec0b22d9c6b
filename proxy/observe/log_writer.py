"""Writes log lines from a thread. If the destination stalls, lines are dropped and counted."""

import logging
import os
import select
import threading
from collections import deque

MAX_PENDING_BYTES = 16 * 1024 * 1024
FLUSH_INTERVAL = 0.1
_CLOSE_TIMEOUT = 2.0
_STDOUT, _STDERR = 1, 2

logger = logging.getLogger(__name__)


class LogWriter:
    def __init__(self, path: str, standard: int = _STDOUT) -> None:
        """`-` is the descriptor `standard`. Raises OSError if the file cannot be opened."""
        self._path = path
        self._descriptor = os.dup(standard) if path == "-" else _open(path)
        self._is_to_reopen = False
        self._lines: deque[bytes] = deque()
        # Each counter is changed by one thread only, so none needs a lock.
        self._bytes_queued = self._overflowed = 0
        self._bytes_done = self._unwritten = 0
        self._failing = False
        self._closing = threading.Event()
        self._thread = threading.Thread(target=self._run, name="access-log", daemon=True)
        self._thread.start()

    @property
    def dropped_lines(self) -> int:
        return self._overflowed + self._unwritten

    def write(self, lines: bytes) -> None:
        if self._bytes_queued - self._bytes_done > MAX_PENDING_BYTES:
            self._overflowed += lines.count(b"\n")
        else:
            self._bytes_queued += len(lines)
            self._lines.append(lines)

    def reopen(self) -> None:
        """For a file that has been moved away. Lines that are not yet written go to the new one."""
        self._is_to_reopen = self._path != "-"

    def close(self) -> None:
        """Blocks until the last lines are written, or it is clear that they will not be."""
        self._closing.set()
        self._thread.join(_CLOSE_TIMEOUT)

    def _run(self) -> None:
        while not self._closing.wait(FLUSH_INTERVAL):
            self._flush()
        self._flush()
        os.close(self._descriptor)

    def _flush(self) -> None:
        batch = b"".join([self._lines.popleft() for _ in range(len(self._lines))])
        if self._is_to_reopen:
            self._reopen()
        rest = memoryview(batch)
        while rest:
            try:
                rest = rest[os.write(self._descriptor, rest) :]
                self._failing = False
            except BlockingIOError:
                select.select([], [self._descriptor], [])
            except OSError as error:
                self._unwritten += bytes(rest).count(b"\n")
                if not self._failing:
                    logger.warning("dropping access log lines: %s", error.strerror)
                self._failing = True
                break
        self._bytes_done += len(batch)

    def _reopen(self) -> None:
        self._is_to_reopen = False
        try:
            self._descriptor, old = _open(self._path), self._descriptor
        except OSError as error:
            logger.warning("cannot reopen %s: %s. The old file stays.", self._path, error.strerror)
        else:
            os.close(old)


class WarningWriter(logging.Handler):
    """Standard error can stall too, most of all when it shares a pipe with the access log."""

    def __init__(self) -> None:
        super().__init__()
        self._writer = LogWriter("-", _STDERR)

    def emit(self, record: logging.LogRecord) -> None:
        self._writer.write(self.format(record).encode(errors="replace") + b"\n")

    def close(self) -> None:
        self._writer.close()
        super().close()


def _open(path: str) -> int:
    return os.open(path, os.O_WRONLY | os.O_APPEND | os.O_CREAT, 0o640)
