"""A CONNECT to an intercepted host: the proxy ends the TLS, and serves the requests within.

Their origin is the CONNECT's target, whatever name the client gives later in SNI or Host.
On a transparent port the hello stands for the CONNECT, and Host may still name the port.
"""

import asyncio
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
from proxy.serving.distrust import Attempt, Distrust
from proxy.serving.tunnel import ESTABLISHED, connect_answered
from proxy.tls.hello import HANDSHAKE_RECORD, Hello, HelloReader

if TYPE_CHECKING:
    from proxy.tls.leaves import Leaves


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
        self._distrust = Distrust(services.clock, leaves.authority.path)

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
        stream, began = exchange.stream, asyncio.get_running_loop().time()
        attempt, transport = Attempt(stream.ip, exchange.url, hello, began), stream.detach()
        try:
            await start_tls(transport, session)
        except OSError as error:
            exchange.suffix = ABORTED
            self._distrust.note_failure(attempt, error)
            return
        within = Decrypted(as_https(exchange.request.origin), exchange.user, stream.ip)
        self._distrust.watch(
            attempt, self._serve(transport, within, stream.transparent is not None)
        )


async def _hello_of(stream: ClientStream) -> Hello:
    hellos = HelloReader()
    while (hello := hellos.read(stream.reader.buffer)) is None:
        if not await stream.more_input():
            if not stream.transport.input_ended:
                raise TimeoutError
            return Hello()
    return hello
