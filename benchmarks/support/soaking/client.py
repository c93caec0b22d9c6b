"""A client of the proxy that reads at a chosen pace, and tells how each answer ended."""

import select
import socket
import ssl
import time
from contextlib import suppress
from dataclasses import dataclass, field
from math import inf

import h11

from support.certificates import TLS_HOST
from support.processes import KIB
from support.soaking.bodies import ProxyError

_PATIENCE = 60
_PIECE = 64 * KIB
_NOT_READY = (BlockingIOError, ssl.SSLWantReadError, ssl.SSLWantWriteError)


@dataclass
class Pace:
    bytes_a_second: float = inf
    pause_at: float = inf
    pause_seconds: float = 0
    leave_at: float = inf


@dataclass
class Answer:
    path: str
    asked: float = field(default_factory=time.monotonic, repr=False)
    status: int | None = None
    fields: dict = field(default_factory=dict)
    body: bytearray = field(default_factory=bytearray, repr=False)
    ending: str = "cut"
    """Or whole, or left."""


class Client:
    def __init__(self, proxy_port, origin, context, draw, stopping):
        self.origin, self.draw = origin, draw
        self._proxy_port, self._context, self._stopping = proxy_port, context, stopping
        self._kept = {}

    def ask(self, scheme, method, path, fields=None, upload=b"", pace=None):
        """`upload` is sent as it is, while the answer is read."""
        base = self.origin.bases[scheme]
        authority, answer = base.partition("://")[2], Answer(path)
        headers = [("Host", authority), *(fields or {}).items()]
        target, parser = path if scheme == "https" else base + path, h11.Connection(h11.CLIENT)
        head = parser.send(h11.Request(method=method, target=target, headers=headers))
        sock = self._connection(scheme, authority)
        try:
            _send(sock, head + upload, parser)
            self._read(sock, parser, answer, pace or Pace())
        except TimeoutError:
            raise ProxyError(f"a stall of {_PATIENCE} s", str(answer)) from None
        except (OSError, h11.RemoteProtocolError):
            pass  # The answer stays cut.
        finally:
            if parser.their_state is h11.DONE and not upload:
                self._kept[scheme] = sock, time.monotonic()
            elif upload:
                # Not used again, but closing it now could lose what the kernel has yet to send.
                self._kept[scheme] = sock, -inf
            else:
                sock.close()
        return answer

    def _connection(self, scheme, authority):
        if scheme in self._kept:
            sock, since = self._kept.pop(scheme)
            # The proxy may close one that idles, and a paused reader's has idled unseen.
            if time.monotonic() - since < 1 and not select.select([sock], [], [], 0)[0]:
                return sock
            sock.close()
        sock = socket.socket()
        # A small window, so that a slow reader's backlog lies with the proxy.
        sock.setsockopt(socket.SOL_SOCKET, socket.SO_RCVBUF, 2 * _PIECE)
        sock.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        sock.settimeout(_PATIENCE)
        sock.connect(("127.0.0.1", self._proxy_port))
        if scheme == "http":
            return sock
        sock.sendall(f"CONNECT {authority} HTTP/1.1\r\nHost: {authority}\r\n\r\n".encode())
        if not (reply := sock.recv(_PIECE)).startswith(b"HTTP/1.1 200 "):
            raise ProxyError("a refused CONNECT", repr(reply))
        return self._context.wrap_socket(sock, server_hostname=TLS_HOST)

    def _read(self, sock, parser, answer, pace):
        while not isinstance(event := parser.next_event(), h11.EndOfMessage):
            if event is h11.NEED_DATA:
                parser.receive_data(piece := sock.recv(_PIECE))
                if pace.bytes_a_second < inf:
                    time.sleep(len(piece) / pace.bytes_a_second)
            elif isinstance(event, h11.Response):
                answer.status = event.status_code
                answer.fields = {name.decode(): value.decode() for name, value in event.headers}
            elif isinstance(event, h11.Data):
                if len(answer.body) <= pace.pause_at < len(answer.body) + len(event.data):
                    self._stopping.wait(pace.pause_seconds)
                answer.body += event.data
                if len(answer.body) >= pace.leave_at:
                    answer.ending = "left"
                    return
        answer.ending = "whole"


def _send(sock, message, parser):
    """Sends until all is sent or the proxy takes no more, and keeps what arrives meanwhile."""
    if len(message) <= _PIECE:
        sock.sendall(message)
        return
    rest = memoryview(message)
    sock.setblocking(False)
    with suppress(ConnectionError, ssl.SSLError):
        while rest:
            if not any(select.select([sock], [sock], [], _PATIENCE)):
                raise TimeoutError
            with suppress(*_NOT_READY):
                while piece := sock.recv(_PIECE):
                    parser.receive_data(piece)
            with suppress(*_NOT_READY):
                rest = rest[sock.send(rest[:_PIECE]) :]
    sock.settimeout(_PATIENCE)
