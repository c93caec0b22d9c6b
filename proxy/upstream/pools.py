"""aiohttp's connectors, made to use `OriginProtocol`."""

import asyncio
import socket
from collections.abc import Awaitable, Callable
from typing import Any

import aiohttp

from proxy.message.target import Origin, parse_url
from proxy.upstream.protocol import OriginProtocol


class Pool(aiohttp.TCPConnector):
    def __init__(self, protocol: Callable[[], OriginProtocol], **options: Any) -> None:
        super().__init__(limit=0, **options)
        self._factory = protocol  # type: ignore[assignment]


class TunnelledPool(Pool):
    """TLS to origins within tunnels. aiohttp's own way takes a protocol of its own."""

    def __init__(
        self,
        protocol: Callable[[], OriginProtocol],
        open_tunnel: Callable[[Origin], Awaitable[socket.socket]],
        **options: Any,
    ) -> None:
        super().__init__(protocol, **options)
        self._open_tunnel, self._tls = open_tunnel, options["ssl"]

    async def _create_connection(self, req: aiohttp.ClientRequest, *unused: Any) -> Any:
        origin = parse_url(str(req.url).encode())[0]
        sock = await self._open_tunnel(origin)
        try:
            _, protocol = await asyncio.get_running_loop().create_connection(
                self._factory, sock=sock, ssl=self._tls, server_hostname=origin.host.rstrip(".")
            )
        except BaseException:
            sock.close()
            raise
        return protocol
