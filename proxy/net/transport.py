"""An open TCP connection, with or without TLS.

Whatever arrived before a close or a reset is delivered before that is, however long reading was
paused and even if a write has failed. The event loop's own transports drop it.
"""

import asyncio
import errno
import os
import socket
import ssl
from collections import deque
from collections.abc import Sequence
from contextlib import suppress
from itertools import islice
from selectors import EVENT_READ, EVENT_WRITE
from typing import Protocol

from proxy.net import sockets
from proxy.net.poller import Watch
from proxy.net.tls import Data, TlsSession

# Memory for the larger comes from the kernel, which is too slow for a short message.
_USUAL_READ = 64 * 1024
BULK_READ = 256 * 1024
_PIECES_AT_ONCE = 256
_LARGEST_HELD = 64 * 1024


class Receiver(Protocol):
    def data_received(self, data: bytes) -> None: ...

    def eof_received(self) -> None:
        """The peer has properly ended its side, and may still be reading."""

    def connection_lost(self) -> None:
        """It is closed, by either side. This comes last, and never within another call."""


class Transport:
    def __init__(self, sock: socket.socket) -> None:
        """It reads nothing until it has a receiver."""
        sock.setblocking(False)
        # Some systems refuse this once the peer has reset.
        with suppress(OSError):
            sock.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        self.socket = sock
        self.tls: TlsSession | None = None
        self.can_write = True
        self.input_ended = self.is_closed = self.resets_on_close = False
        self.bulk_read = BULK_READ
        """The most to read at once, when much is coming."""
        self.buffered = 0
        """Written, and waiting for room in the kernel."""
        self.dropped = 0
        """Written, but not yet sent when the connection ended."""
        self._descriptor = sock.fileno()
        self._watch = Watch(self._descriptor, self)
        self.poller = self._watch.poller
        self.held: Sequence[Data] = ()
        """A short write that waits for the end of the poller's round."""
        self._held_size = 0
        self._collected = b""
        self._socket_has_ended = self._read_has_failed = False
        self._receiver: Receiver | None = None
        self._unread = b""
        self._read_size = _USUAL_READ
        self._paused = self._ends_when_written = False
        self._queue: deque[Data] | None = None
        self._write_errno: int | None = None
        self._writable: asyncio.Future[None] | None = None

    def attach(self, receiver: Receiver) -> None:
        """It first hears what happened while there was none."""
        self._receiver, self._paused = receiver, False
        unread, self._unread, had_ended = self._unread, b"", self.input_ended
        if self.is_closed:
            asyncio.get_running_loop().call_soon(self._report_loss)
        self._update_watch()
        if unread:
            receiver.data_received(unread)
        if had_ended and self._receiver is receiver:
            receiver.eof_received()
        elif self.tls is not None and self._receiver is receiver:
            self._collected += self.tls.decrypt(b"")
            self.deliver()

    def detach(self, unread: bytes = b"") -> None:
        """`unread` is for the next receiver."""
        self._receiver, self._unread = None, unread
        self._update_watch()

    def pause_reading(self) -> None:
        self._paused = True
        self._update_watch()

    def resume_reading(self) -> None:
        if self._paused:
            self._paused = False
            self._update_watch()

    def write(self, pieces: Sequence[Data]) -> bool:
        """False if the peer cannot get them. The pieces must not change afterwards."""
        if not self.can_write:
            return False
        size = 0
        for piece in pieces:
            size += len(piece)
        if self.held:
            pieces, self.held, size = (*self.held, *pieces), (), size + self._held_size
        elif 0 < size <= _LARGEST_HELD and not self.buffered:
            self.held, self._held_size = pieces, size
            self.poller.flush_soon(self)
            return True
        return self._send(pieces, size)

    def flush(self) -> None:
        """Afterwards nothing is held."""
        if pieces := self.held:
            self.held = ()
            self._send(pieces, self._held_size)

    def _send(self, pieces: Sequence[Data], size: int) -> bool:
        if self.tls is not None:
            try:
                pieces = self.tls.encrypt(pieces)
            except ssl.SSLError:
                self.abort()
                return False
            size = sum(map(len, pieces))
        sent = 0
        if not self.buffered:
            try:
                if (sent := os.writev(self._descriptor, pieces)) == size:
                    return True
            except BlockingIOError:
                pass
            except OSError as error:
                self.dropped += size
                self._writing_failed(error)
                return False
        self._queue = self._queue or deque()
        self._queue.extend(pieces)
        self.buffered += size
        self._dequeue(sent)
        self._update_watch()
        return True

    def when_writable(self) -> asyncio.Future[None]:
        """Done when nothing is buffered and the kernel has room, or writing has failed."""
        self.flush()
        if self._writable is None or self._writable.done():
            self._writable = asyncio.get_running_loop().create_future()
            self._update_watch()
        if self.has_failed:
            self._wake()
        return self._writable

    @property
    def is_interrupted(self) -> bool:
        """Whether its input is paused or has ended."""
        return self._paused or self.input_ended

    @property
    def has_failed(self) -> bool:
        """Whether nothing more will be sent."""
        return self.is_closed or self._write_errno is not None

    def write_eof(self) -> None:
        self.flush()
        if self.can_write:
            self._notify_close()
            self.can_write, self._ends_when_written = False, True
            if not self.buffered:
                self._shut_down()

    def reset_on_close(self, enabled: bool = True) -> None:
        """Whether closing, or the death of this process, looks to the peer like a failure."""
        self.resets_on_close = enabled
        sockets.reset_on_close(self.socket, enabled)

    def close(self) -> None:
        """At once. The kernel goes on sending what it has; with more than that, it is a reset."""
        self.flush()
        if self.buffered:
            self.reset_on_close()
        elif self.can_write and not self.resets_on_close:
            self._notify_close()
        if not self.is_closed:
            self.dropped += self.buffered + sockets.unsent_bytes(self.socket)
            self.is_closed, self.can_write, self._queue, self.buffered = True, False, None, 0
            self._watch.close()
            self.socket.close()
            self._wake()
            asyncio.get_running_loop().call_soon(self._report_loss)

    def abort(self) -> None:
        self.reset_on_close()
        self.close()

    def collect(self, events: int) -> bool:
        events &= self._watch.events
        if events & EVENT_WRITE:
            self._write_queued()
        if not events & EVENT_READ or self.is_closed:
            return False
        try:
            data = os.read(self._descriptor, self._read_size)
        except BlockingIOError:
            return False
        except OSError:
            self._read_has_failed = True
            return True
        self._read_size = _USUAL_READ if len(data) < _USUAL_READ else self.bulk_read
        self._socket_has_ended = not data
        self._collected = data if self.tls is None else self.tls.decrypt(data)
        return True

    def deliver(self) -> None:
        data, self._collected, tls = self._collected, b"", self.tls
        if self.is_closed:
            return
        if data:
            if self._receiver is None:
                self._unread += data
            else:
                self._receiver.data_received(data)
        if self._read_has_failed or (tls is not None and tls.has_failed):
            self.abort()
        elif self._socket_has_ended:
            self._socket_ended()
        elif tls is not None:
            if tls.peer_has_closed:
                self._end_input()
            elif not self.held and tls.has_output:
                self.write(())

    def _socket_ended(self) -> None:
        # A write that met the reset has taken the error. It is EPIPE if a proper end came first.
        was_reset = self._write_errno not in (None, errno.EPIPE)
        if was_reset or (self.tls is not None and self.tls.is_within_record):
            self.abort()
        else:
            self._end_input()

    def _end_input(self) -> None:
        self.input_ended = True
        self._update_watch()
        if self._receiver is not None:
            self._receiver.eof_received()
        if self._write_errno is not None:
            self.close()

    def _write_queued(self) -> None:
        if self._queue:
            try:
                pieces = list(islice(self._queue, _PIECES_AT_ONCE))
                self._dequeue(os.writev(self._descriptor, pieces))
            except BlockingIOError:
                return
            except OSError as error:
                self._writing_failed(error)
        if not self.buffered:
            self._queue = None
            if self._ends_when_written:
                self._shut_down()
            self._wake()
            self._update_watch()

    def _dequeue(self, sent: int) -> None:
        self.buffered -= sent
        while sent and (queue := self._queue):
            piece = queue.popleft()
            if sent < len(piece):
                queue.appendleft(memoryview(piece)[sent:])
                return
            sent -= len(piece)

    def _writing_failed(self, error: OSError) -> None:
        self.dropped += self.buffered
        self._write_errno = error.errno or errno.EIO
        self.can_write, self._queue, self.buffered = False, None, 0
        self._wake()
        self._update_watch()
        if self.input_ended:
            self.close()

    def _notify_close(self) -> None:
        if self.tls is not None:
            self.tls.close()
            self.write(())

    def _shut_down(self) -> None:
        self._ends_when_written = False
        with suppress(OSError):
            self.socket.shutdown(socket.SHUT_WR)

    def _wake(self) -> None:
        if self._writable is not None and not self._writable.done():
            self._writable.set_result(None)

    def _update_watch(self) -> None:
        if not self.is_closed:
            reads = self._receiver is not None and not (self._paused or self.input_ended)
            writes = self.buffered or not (self._writable is None or self._writable.done())
            self._watch.set((EVENT_READ if reads else 0) | (EVENT_WRITE if writes else 0))

    def _report_loss(self) -> None:
        receiver, self._receiver = self._receiver, None
        if receiver is not None:
            receiver.connection_lost()
