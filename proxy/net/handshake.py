"""Starts TLS on an open connection."""

import asyncio
import ssl

from proxy.net.tls import TlsSession
from proxy.net.transport import Transport


class _Handshake:
    def __init__(self, transport: Transport, session: TlsSession) -> None:
        self._ended = asyncio.Event()
        self._error: OSError | None = None
        self._transport, self._session = transport, session

    async def finish(self) -> None:
        await self._ended.wait()
        try:
            if self._error is not None:
                raise self._error
        finally:
            # Its frames hold this, so only the garbage collector would free the session.
            self._error = None

    def data_received(self, data: bytes) -> None:
        try:
            if self._session.shake_hands(data):
                self._end(None)
        except ssl.SSLError as error:
            self._end(error)
        # After a failure, this is the alert.
        self._transport.write(self._session.encrypt(()))

    def eof_received(self) -> None:
        self._end(ConnectionAbortedError())

    connection_lost = eof_received

    def _end(self, error: OSError | None) -> None:
        self._transport.detach()
        if not self._ended.is_set():
            self._error = error
            self._ended.set()


async def start_tls(transport: Transport, session: TlsSession) -> None:
    """For a transport without a receiver. If this raises, as with OSError, it is closed."""
    handshake = _Handshake(transport, session)
    try:
        handshake.data_received(b"")
        transport.attach(handshake)
        await handshake.finish()
    except BaseException:
        transport.close()
        raise
    # What it holds is encrypted already.
    transport.flush()
    transport.tls = session
