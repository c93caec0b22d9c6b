"""An origin, plain and with TLS, that hands each request to the kind that its path begins with."""

import random
import select
import socket
import ssl
import struct
import time
from collections import Counter
from contextlib import contextmanager, suppress
from socketserver import ThreadingTCPServer
from threading import Thread

import h11

from support.certificates import TLS_HOST
from support.processes import KIB

# A client may join a fetch that has failed, for as long as the proxy has not noticed.
_NOTICING_SECONDS = 1
_PIECE = 256 * KIB


class Origin:
    def __init__(self, answerers, certificates, seed):
        self.draw, self.versions, self.bases, self.crashes = random.Random(seed), Counter(), {}, []
        self._answerers, self._context = answerers, certificates.server_context()
        self._last_faults = {}

    def note_fault(self, path):
        self._last_faults[path] = time.monotonic()

    def failed_during(self, answer):
        return self._last_faults.get(answer.path, 0) >= answer.asked - _NOTICING_SECONDS

    @contextmanager
    def listening(self, scheme):
        def serve(sock, *_):
            try:
                self._serve(sock, scheme)
            except (OSError, h11.RemoteProtocolError):
                pass  # The proxy may hang up at any time. Its clients judge the result.
            except Exception as error:
                self.crashes.append(error)
                raise

        with _Listener(("127.0.0.1", 0), serve) as listener:
            self.bases[scheme] = f"{scheme}://{TLS_HOST}:{listener.server_address[1]}"
            Thread(target=listener.serve_forever).start()
            try:
                yield
            finally:
                listener.shutdown()

    def _serve(self, sock, scheme):
        sock.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        with (
            self._context.wrap_socket(sock, server_side=True) if scheme == "https" else sock as end
        ):
            while end.fileno() != -1:
                visit = Visit(end)
                self._answerers[visit.path.split("/")[1]](self, visit)


class _Listener(ThreadingTCPServer):
    daemon_threads, request_queue_size = True, 1024


class Visit:
    """One request, and the ways to answer it. The connection is kept unless one of them ends it."""

    def __init__(self, sock):
        self._sock, self._parser, self.send = sock, h11.Connection(h11.SERVER), sock.sendall
        request = self._next_event()
        self.method, self.path = request.method.decode(), request.target.decode()
        self.fields = {name.decode(): value.decode() for name, value in request.headers}

    def _next_event(self):
        while (event := self._parser.next_event()) is h11.NEED_DATA:
            self._parser.receive_data(self._sock.recv(_PIECE))
        if isinstance(event, h11.ConnectionClosed):
            raise ConnectionAbortedError
        return event

    def body_pieces(self):
        while isinstance(event := self._next_event(), h11.Data):
            yield event.data

    def close(self, notify=False):
        """Waits for the other end, as a reset would throw away what is still to be sent."""
        if notify and isinstance(self._sock, ssl.SSLSocket):
            self._send_close_notify()
        self._sock.shutdown(socket.SHUT_WR)
        while self._sock.recv(_PIECE):
            pass
        self._sock.close()

    def _send_close_notify(self):
        self._sock.setblocking(False)
        with suppress(ssl.SSLWantReadError):
            while select.select([], [self._sock], []):
                with suppress(ssl.SSLWantWriteError):
                    self._sock.unwrap()
                    break
        self._sock.setblocking(True)

    def reset(self):
        self._sock.setsockopt(socket.SOL_SOCKET, socket.SO_LINGER, struct.pack("ii", 1, 0))
        self._sock.close()


def head_of(status, fields):
    lines = "".join(f"{name}: {value}\r\n" for name, value in fields.items())
    return f"HTTP/1.1 {status} Soak\r\n{lines}\r\n".encode()


def framed(status, fields, body, framing="length"):
    """The head and what follows it. The framing is length, chunked or close."""
    if framing == "length":
        fields = fields | {"Content-Length": len(body)}
    elif framing == "chunked":
        fields, body = fields | {"Transfer-Encoding": "chunked"}, in_chunks(body)
    return head_of(status, fields), body


def in_chunks(body, size=50_000):
    pieces = [body[start : start + size] for start in range(0, len(body), size)]
    return b"".join(b"%x\r\n%b\r\n" % (len(piece), piece) for piece in [*pieces, b""])
