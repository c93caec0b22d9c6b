"""Warns when a client seems to have refused the certificate of an intercepted host.

Some clients refuse by just leaving. Others drop spare connections in the same way, so silence
means nothing from a program that is using another connection to that host.
"""

import asyncio
import logging
import ssl
from collections import OrderedDict
from collections.abc import Callable
from pathlib import Path
from typing import NamedTuple

from proxy.clients.connection import ClientConnection
from proxy.tls.hello import Hello

SECONDS_BETWEEN_WARNINGS = 600.0
MAX_WARNED = 1024
SECONDS_TO_VERIFY = 3.0
_SIGNS_OF_DISTRUST = ("UNKNOWN_CA", "CERTIFICATE", "DECRYPT")

logger = logging.getLogger(__name__)


class Attempt(NamedTuple):
    """A client's handshake for a host."""

    client_ip: bytes
    target: bytes
    hello: Hello
    began: float
    """On the event loop's clock."""

    @property
    def kind(self) -> tuple[bytes, bytes, int]:
        """Equal for those of one program to one host."""
        return self.client_ip, self.target, self.hello.fingerprint


class Distrust:
    def __init__(self, clock: Callable[[], float], ca_path: Path) -> None:
        self._clock, self._ca_path = clock, ca_path
        self._warned: OrderedDict[tuple[bytes, bytes], float] = OrderedDict()
        self._recent: dict[tuple[bytes, bytes, int], set[ClientConnection]] = {}
        """Those that are open, and those that were used and have just closed."""

    def note_failure(self, attempt: Attempt, error: OSError) -> None:
        reason = str(error.reason) if isinstance(error, ssl.SSLError) else ""
        others = self._recent.get(attempt.kind, ())
        if reason or all(other.was_left_unused for other in others):
            self._warn(attempt, reason)

    def watch(self, attempt: Attempt, connection: ClientConnection) -> None:
        """GnuTLS checks the certificate after the handshake."""
        loop, kind = asyncio.get_running_loop(), attempt.kind
        self._recent.setdefault(kind, set()).add(connection)

        def forget() -> None:
            self._recent[kind].remove(connection)
            if not self._recent[kind]:
                del self._recent[kind]

        def judge(_: object) -> None:
            if not connection.was_left_unused:
                loop.call_later(SECONDS_TO_VERIFY, forget)
                return
            forget()
            # A browser refuses within the handshake, and may leave all its connections unused.
            is_prompt = loop.time() - attempt.began < SECONDS_TO_VERIFY
            if is_prompt and not attempt.hello.is_from_browser:
                self.note_failure(attempt, ConnectionAbortedError())

        connection.closed.add_done_callback(judge)

    def _warn(self, attempt: Attempt, reason: str) -> None:
        pair, now = (attempt.client_ip, attempt.target), self._clock()
        if now < self._warned.get(pair, 0):
            return
        self._warned[pair] = now + SECONDS_BETWEEN_WARNINGS
        if len(self._warned) > MAX_WARNED:
            self._warned.popitem(last=False)
        if not attempt.hello.may_speak_http_1:
            advice = "It does not offer HTTP/1.1, and a deny rule for that host forbids a tunnel."
        elif not reason or any(sign in reason for sign in _SIGNS_OF_DISTRUST):
            advice = (
                f"It probably does not trust this proxy's CA, {self._ca_path}. "
                "`gammaproxy ca` says how to trust it; or stop intercepting that host."
            )
        else:
            advice = "It needs TLS 1.2 or later with ECDSA, or else stop intercepting that host."
        logger.warning(
            "the client %s ended TLS for %s before any request (%s). %s",
            *map(bytes.decode, pair),
            reason.lower().replace("_", " ") or "it closed the connection",
            advice,
        )
