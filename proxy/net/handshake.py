"""Starts TLS on an open connection."""

import asyncio
import ssl

from proxy.net.tls import TlsSession
from proxy.net.transport import Transport


class _Handshake:
    def __init__(self, transport: Transport, session: TlsSession) -> None:
        self.outcome: asyncio.Future[OSError | None] = asyncio.get_running_loop().create_future()
        self._transport, self._session = transport, session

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
        if not self.outcome.done():
            self.outcome.set_result(error)


async def start_tls(transport: Transport, session: TlsSession) -> None:
    """For a transport without a receiver. If this raises, as with OSError, it is closed."""
    handshake = _Handshake(transport, session)
    try:
        handshake.data_received(b"")
        transport.attach(handshake)
        if (error := await handshake.outcome) is not None:
            raise error
    except BaseException:
        transport.close()
        raise
    # What it holds is encrypted already.
    transport.flush()
    transport.tls = session
