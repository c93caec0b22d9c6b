"""Accepts clients, and leaves them in the kernel's queue while file descriptors are short.

The event loop's own server would accept and close them instead, and would leave no descriptor for
the origins and files of the clients that it has.
"""

import asyncio
import logging
import os
import resource
import socket
from collections.abc import Callable
from contextlib import suppress

from proxy.net.transport import Transport
from proxy.observe.recorder import Recorder

PAUSE_SECONDS = 0.05
SECONDS_BETWEEN_WARNINGS = 60.0
_MAX_RESERVE = 1024
# So that a flood of new clients cannot hold up the others.
_ACCEPTS_AT_ONCE = 64

logger = logging.getLogger(__name__)


class Acceptor:
    def __init__(
        self, sock: socket.socket, serve: Callable[[Transport, str], object], recorder: Recorder
    ) -> None:
        self._socket, self._serve, self._recorder = sock, serve, recorder
        self._loop = asyncio.get_running_loop()
        self._pause: asyncio.TimerHandle | None = None
        self._next_warning = 0.0
        sock.setblocking(False)
        self._loop.add_reader(sock.fileno(), self._accept)

    def close(self) -> None:
        if self._pause is not None:
            self._pause.cancel()
        self._loop.remove_reader(self._socket.fileno())
        self._socket.close()

    def _accept(self) -> None:
        highest = _highest_for_clients()
        for _ in range(_ACCEPTS_AT_ONCE):
            try:
                client, peer = self._socket.accept()
            except BlockingIOError:
                return
            except ConnectionError:
                continue
            except OSError as error:
                self._wait(str(error.strerror))
                return
            descriptor = client.fileno()
            self._serve(Transport(client), peer[0])
            # A new descriptor has the lowest free number, so all below it are in use.
            if descriptor >= highest:
                self._wait("Too many open files")
                return

    def _wait(self, reason: str) -> None:
        self._loop.remove_reader(self._socket.fileno())
        self._pause = self._loop.call_later(PAUSE_SECONDS, self._resume_if_able)
        self._recorder.accept_pauses += 1
        if (now := self._loop.time()) >= self._next_warning:
            self._next_warning = now + SECONDS_BETWEEN_WARNINGS
            logger.warning("new clients must wait: %s. Raise `ulimit -n`.", reason)

    def _resume_if_able(self) -> None:
        with suppress(OSError):
            os.close(lowest_free := os.dup(self._socket.fileno()))
            if lowest_free < _highest_for_clients():
                self._loop.add_reader(self._socket.fileno(), self._accept)
                return
        self._pause = self._loop.call_later(PAUSE_SECONDS, self._resume_if_able)


def _highest_for_clients() -> float:
    limit = resource.getrlimit(resource.RLIMIT_NOFILE)[0]
    return float("inf") if limit < 0 else limit - min(limit // 4, _MAX_RESERVE)
