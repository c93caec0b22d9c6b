"""A run's hold on a proxy: that of the cache folder's owner, which is started if there is none."""

import json
import socket
import subprocess
import threading
import time
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path

from proxy.app.runs import control
from proxy.common.children import start_module

SECONDS_TO_START = 30.0
SECONDS_TO_END = 60.0
_SECONDS_BETWEEN_TRIES = 0.05
# An owner that has the folder's lock takes a moment to open its socket, or to let the lock go.
_SECONDS_BETWEEN_STARTS = 1.0


class NoProxyError(Exception):
    """The message names the cause and the fix."""


class Session:
    granted: control.Message
    """The owner's answer."""

    def __init__(self, on_message: Callable[[control.Message], None]) -> None:
        """`on_message` hears log lines and warnings, later on a thread."""
        self._on_message = on_message
        self._report: control.Message = {}
        self._listener = threading.Thread(target=self._listen, daemon=True)
        self._ending = False

    def open(self, hello: bytes, cache_dir: Path | None) -> None:
        """`cache_dir` is None if there is nothing to share. Raises NoProxyError."""
        deadline, next_start = time.monotonic() + SECONDS_TO_START, 0.0
        problem = "the proxy did not answer"
        while (now := time.monotonic()) < deadline:
            sock = None if cache_dir is None else connect(cache_dir)
            is_new = sock is None and now >= next_start
            if is_new:
                sock = _start_keeper()
            answer = {} if sock is None else self._ask(sock, hello, deadline)
            if "url" in answer:
                self.granted = answer
                return
            if is_new and not answer:
                raise NoProxyError("the proxy ended as it started; `gammaproxy serve` will say why")
            problem = answer.get("error", problem)
            if answer and not answer["busy"]:
                break
            if is_new:
                next_start = time.monotonic() + _SECONDS_BETWEEN_STARTS
            time.sleep(_SECONDS_BETWEEN_TRIES)
        raise NoProxyError(problem)

    def start_listening(self) -> None:
        self._listener.start()

    def close(self) -> control.Message:
        """The message with the run's summary. Empty if the proxy has gone."""
        self._ending = True
        with suppress(OSError):
            self._socket.shutdown(socket.SHUT_WR)
        self._listener.join(SECONDS_TO_END)
        return self._report

    def _ask(self, sock: socket.socket, hello: bytes, deadline: float) -> control.Message:
        """Empty if the other side goes away, as an owner does that is just ending."""
        self._socket, self._lines = sock, sock.makefile("rb")
        answer: control.Message = {}
        with suppress(OSError):
            sock.settimeout(max(deadline - time.monotonic(), _SECONDS_BETWEEN_TRIES))
            sock.sendall(hello)
            answer = self._next("url", "error")
            sock.settimeout(None)
        if "url" not in answer:
            self._lines.close()
            sock.close()
        return answer

    def _next(self, *wanted: str) -> control.Message:
        while (line := self._lines.readline(control.MAX_MESSAGE)).endswith(b"\n"):
            message: control.Message = json.loads(line)
            if message.keys() & wanted:
                return message
            self._on_message(message)
        return {}

    def _listen(self) -> None:
        with suppress(OSError):
            self._report = self._next("summary")
            self._next()
        if not self._ending:
            self._on_message({"warning": "the proxy has stopped, so requests will now fail"})


def connect(cache_dir: Path) -> socket.socket | None:
    sock = socket.socket(socket.AF_UNIX)
    try:
        with control.socket_path(cache_dir) as path:
            sock.connect(path)
    except OSError:
        sock.close()
        return None
    return sock


def _start_keeper() -> socket.socket:
    """It must not hold this run's terminal, pipes or working folder, since it may outlive it."""
    ours, theirs = socket.socketpair()
    with theirs:
        start_module(
            "proxy.launch.keeper",
            theirs.fileno(),
            stderr=subprocess.DEVNULL,
            start_new_session=True,
            cwd="/",
        )
    return ours
