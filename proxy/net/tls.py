"""The server's side of TLS, over a connection that is already open.

The event loop's own `start_tls` cannot take bytes that have been read already, has no half-close,
and ends a response that was cut short with the same close_notify as a whole one.
"""

import asyncio
import ssl
from collections.abc import Callable, Iterable
from contextlib import suppress
from typing import Any, cast

from proxy.net.raw import RawConnection
from proxy.net.sockets import will_reset

_RECORD_SIZE = 16 * 1024

Data = bytes | bytearray | memoryview


class TlsTransport(asyncio.Transport, asyncio.Protocol):
    """The protocol of the connection below, and the transport of the protocol above.

    It holds back nothing in either direction, so flow control passes straight through.
    """

    def __init__(
        self, raw: RawConnection, context: ssl.SSLContext, serve: Callable[[], asyncio.Protocol]
    ) -> None:
        super().__init__()
        self.handshake: asyncio.Future[OSError | None] = asyncio.get_running_loop().create_future()
        """Its result is what went wrong, if anything did."""
        self.on_unused: Callable[[], None] | None = None
        """Called if the client leaves after the handshake, having sent nothing."""
        self._below = raw.transport
        self._has_had_data = False
        self._serve = serve
        self._incoming, self._outgoing = ssl.MemoryBIO(), ssl.MemoryBIO()
        self._tls = context.wrap_bio(self._incoming, self._outgoing, server_side=True)
        self._above: asyncio.Protocol | None = None
        self._input_ended = self._output_ended = False
        self._below.set_protocol(self)
        self._below.resume_reading()
        self.data_received(raw.unread)
        if raw.ended:
            self.eof_received()

    def data_received(self, data: bytes) -> None:
        self._incoming.write(data)
        pieces, ended, failure = [], False, None
        try:
            if self._above is None:
                self._tls.do_handshake()
                self._begin()
            while piece := self._tls.read(_RECORD_SIZE):
                pieces.append(piece)
            ended = True
        except ssl.SSLWantReadError:
            pass
        except ssl.SSLZeroReturnError:
            ended = True
        except ssl.SSLError as error:
            failure = error
        self._flush()
        if failure is not None:
            self._fail(failure)
            return
        if pieces and self._above is not None and not self.is_closing():
            self._has_had_data = True
            self._above.data_received(b"".join(pieces))
        if ended:
            self.eof_received()

    def eof_received(self) -> bool:
        if self._above is None:
            self._fail(ConnectionAbortedError())
        elif not self._input_ended:
            self._input_ended = True
            self._client_left()
            if not self._above.eof_received():
                self.close()
        return True

    def pause_writing(self) -> None:
        if self._above is not None:
            self._above.pause_writing()

    def resume_writing(self) -> None:
        if self._above is not None:
            self._above.resume_writing()

    def connection_lost(self, exc: Exception | None) -> None:
        if self._above is not None:
            if exc is not None:
                self._client_left()
            self._above.connection_lost(exc)
        elif not self.handshake.done():
            self.handshake.set_result(ConnectionAbortedError())

    def write(self, data: Data) -> None:
        self.writelines((data,))

    def writelines(self, list_of_data: Iterable[Data]) -> None:
        pieces = list(list_of_data)
        # Each write is a record of its own, so a head and a short body go together.
        if sum(map(len, pieces)) <= _RECORD_SIZE:
            pieces = [b"".join(pieces)]
        try:
            for piece in filter(None, pieces):
                self._tls.write(piece)
        except ssl.SSLError as error:
            self._fail(error)
        self._flush()

    def can_write_eof(self) -> bool:
        return True

    def write_eof(self) -> None:
        self._notify_close()
        self._below.write_eof()

    def close(self) -> None:
        self._notify_close()
        self._below.close()

    def abort(self) -> None:
        self._below.abort()

    def is_closing(self) -> bool:
        return self._below.is_closing()

    def pause_reading(self) -> None:
        self._below.pause_reading()

    def resume_reading(self) -> None:
        self._below.resume_reading()

    def get_write_buffer_size(self) -> int:
        return self._below.get_write_buffer_size()

    def get_extra_info(self, name: str, default: Any = None) -> Any:
        if name == "sslcontext":
            return self._tls.context
        return self._below.get_extra_info(name, default)

    def set_protocol(self, protocol: asyncio.BaseProtocol) -> None:
        self._above = cast(asyncio.Protocol, protocol)

    def _begin(self) -> None:
        self._above = self._serve()
        self._above.connection_made(self)
        if not self.handshake.done():
            self.handshake.set_result(None)

    def _client_left(self) -> None:
        if self.on_unused is not None and not self._has_had_data:
            self.on_unused()

    def _flush(self) -> None:
        if (data := self._outgoing.read()) and not (self._output_ended or self.is_closing()):
            self._below.write(data)

    def _notify_close(self) -> None:
        if not (self._output_ended or self.is_closing() or will_reset(self._below)):
            # It would go on to wait for the client's.
            with suppress(ssl.SSLError):
                self._tls.unwrap()
            self._flush()
        self._output_ended = True

    def _fail(self, error: OSError) -> None:
        if self.handshake.done():
            self._client_left()
            self._below.abort()
        else:
            self.handshake.set_result(error)
            # So that the client gets the alert.
            self._below.close()
