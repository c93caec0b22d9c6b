"""A CONNECT to an intercepted host: the proxy ends the TLS, and serves the requests within.

Their origin is the CONNECT's target, whatever name the client gives later in SNI or Host.
"""

import asyncio
import logging
import ssl
from collections import OrderedDict
from collections.abc import Callable
from functools import partial
from typing import TYPE_CHECKING

from proxy.clients.exchange import Exchange
from proxy.clients.stream import ClientGoneError, Decrypted
from proxy.fetching.services import Services
from proxy.message.target import as_https
from proxy.net.tls import TlsTransport
from proxy.observe.transaction import ABORTED, TIMEDOUT
from proxy.serving.tunnel import ESTABLISHED, connect_answered

if TYPE_CHECKING:
    from proxy.tls.leaves import Leaves

SECONDS_BETWEEN_WARNINGS = 600.0
MAX_WARNED = 1024
_SECONDS_TO_VERIFY = 3.0
_HANDSHAKE_RECORD = b"\x16"
_SIGNS_OF_DISTRUST = ("UNKNOWN_CA", "CERTIFICATE", "DECRYPT")

logger = logging.getLogger(__name__)


class Interceptor:
    def __init__(
        self, services: Services, leaves: "Leaves", serve: Callable[[Decrypted], asyncio.Protocol]
    ) -> None:
        """`serve` makes the connection that takes the requests within."""
        self._serve = serve
        self._services = services
        self._leaves = leaves
        self._warned: OrderedDict[tuple[bytes, bytes], float] = OrderedDict()

    async def intercept(self, exchange: Exchange) -> None:
        stream, origin = exchange.stream, exchange.request.origin
        context = await self._leaves.context_for(origin.host)
        exchange.send_switch(200, ESTABLISHED)
        await stream.drain()
        if not await stream.any_input():
            return
        if not stream.reader.buffer.startswith(_HANDSHAKE_RECORD):
            await connect_answered(self._services, exchange)
            return
        if stream.transport.is_closing():
            raise ClientGoneError
        within = Decrypted(as_https(origin), exchange.user, stream.ip)
        tls = TlsTransport(stream.detach(), context, partial(self._serve, within))
        tls.on_unused = partial(self._left_unused, exchange, asyncio.get_running_loop().time())
        try:
            await asyncio.wait([tls.handshake], timeout=self._services.settings.client_timeout)
            if not tls.handshake.done():
                exchange.suffix = TIMEDOUT
            elif (error := tls.handshake.result()) is not None:
                exchange.suffix = ABORTED
                self._warn(exchange, error)
        finally:
            if not tls.handshake.done():
                tls.abort()

    def _left_unused(self, exchange: Exchange, began: float) -> None:
        """GnuTLS checks the certificate after the handshake. A browser's spare stays longer."""
        if asyncio.get_running_loop().time() - began < _SECONDS_TO_VERIFY:
            self._warn(exchange, ConnectionAbortedError())

    def _warn(self, exchange: Exchange, error: OSError) -> None:
        pair, now = (exchange.client_ip, exchange.url), self._services.clock()
        if now < self._warned.get(pair, 0):
            return
        self._warned[pair] = now + SECONDS_BETWEEN_WARNINGS
        if len(self._warned) > MAX_WARNED:
            self._warned.popitem(last=False)
        reason = str(error.reason) if isinstance(error, ssl.SSLError) else ""
        if not reason or any(sign in reason for sign in _SIGNS_OF_DISTRUST):
            advice = (
                f"It probably does not trust this proxy's CA, {self._leaves.authority.path}. "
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
