"""A CONNECT to an intercepted host: the proxy ends the TLS, and serves the requests within.

Their origin is the CONNECT's target, whatever name the client gives later in SNI or Host.
On a transparent port the hello stands for the CONNECT, and Host may still name the port.
"""

import asyncio
import logging
import ssl
from collections import OrderedDict
from collections.abc import Callable
from typing import TYPE_CHECKING

from proxy.clients.connection import ClientConnection
from proxy.clients.exchange import Exchange
from proxy.clients.stream import ClientStream, Decrypted
from proxy.fetching.services import Services
from proxy.message.target import Origin, as_https
from proxy.net.handshake import start_tls
from proxy.net.tls import TlsSession
from proxy.net.transport import Transport
from proxy.observe.transaction import ABORTED, TIMEDOUT
from proxy.rules.hosts import any_matches
from proxy.serving.tunnel import ESTABLISHED, connect_answered
from proxy.tls.hello import HANDSHAKE_RECORD, Hello, HelloReader

if TYPE_CHECKING:
    from proxy.tls.leaves import Leaves

SECONDS_BETWEEN_WARNINGS = 600.0
MAX_WARNED = 1024
_SECONDS_TO_VERIFY = 3.0
_SIGNS_OF_DISTRUST = ("UNKNOWN_CA", "CERTIFICATE", "DECRYPT")

logger = logging.getLogger(__name__)


class Interceptor:
    def __init__(
        self,
        services: Services,
        leaves: "Leaves",
        serve: Callable[[Transport, Decrypted, bool], ClientConnection],
    ) -> None:
        """`serve` makes the connection that takes the requests within."""
        self._serve = serve
        self._services = services
        self._leaves = leaves
        self._warned: OrderedDict[tuple[bytes, bytes], float] = OrderedDict()

    def covers(self, origin: Origin) -> bool:
        return any_matches(self._services.settings.intercepted_hosts, origin)

    async def intercept(self, exchange: Exchange) -> None:
        services, stream, origin = self._services, exchange.stream, exchange.request.origin
        context = await self._leaves.context_for(origin.host)
        exchange.send_switch(200, ESTABLISHED)
        while not stream.reader.buffer:
            if not await stream.more_input():
                stream.transport.close()
                return
        if stream.reader.buffer[0] != HANDSHAKE_RECORD:
            await connect_answered(services, exchange)
            return
        try:
            async with asyncio.timeout(services.settings.client_timeout):
                hello = await _hello_of(stream)
                # In a tunnel, no rule could see its requests.
                if hello.may_speak_http_1 or services.rules.denies_some_requests_to(origin):
                    await self._decrypt(exchange, TlsSession(context), hello)
                    return
        except TimeoutError:
            exchange.suffix = TIMEDOUT
            stream.transport.close()
        else:
            await connect_answered(services, exchange)

    async def _decrypt(self, exchange: Exchange, session: TlsSession, hello: Hello) -> None:
        loop, stream = asyncio.get_running_loop(), exchange.stream
        began, transport = loop.time(), stream.detach()
        try:
            await start_tls(transport, session)
        except OSError as error:
            exchange.suffix = ABORTED
            self._warn(exchange, hello, error)
            return
        within = Decrypted(as_https(exchange.request.origin), exchange.user, stream.ip)
        connection = self._serve(transport, within, stream.transparent is not None)

        def warn_if_unused(_: object) -> None:
            """GnuTLS checks the certificate after the handshake, and then just leaves."""
            if connection.was_left_unused and loop.time() - began < _SECONDS_TO_VERIFY:
                self._warn(exchange, hello, ConnectionAbortedError())

        # A browser refuses within the handshake, and opens spare connections.
        if not hello.is_from_browser:
            connection.closed.add_done_callback(warn_if_unused)

    def _warn(self, exchange: Exchange, hello: Hello, error: OSError) -> None:
        pair, now = (exchange.client_ip, exchange.url), self._services.clock()
        if now < self._warned.get(pair, 0):
            return
        self._warned[pair] = now + SECONDS_BETWEEN_WARNINGS
        if len(self._warned) > MAX_WARNED:
            self._warned.popitem(last=False)
        reason = str(error.reason) if isinstance(error, ssl.SSLError) else ""
        if not hello.may_speak_http_1:
            advice = "It does not offer HTTP/1.1, and a deny rule for that host forbids a tunnel."
        elif not reason or any(sign in reason for sign in _SIGNS_OF_DISTRUST):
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


async def _hello_of(stream: ClientStream) -> Hello:
    hellos = HelloReader()
    while (hello := hellos.read(stream.reader.buffer)) is None:
        if not await stream.more_input():
            if not stream.transport.input_ended:
                raise TimeoutError
            return Hello()
    return hello
