"""Reads the requests of a client that takes the proxy for the origin.

The name that it gives alone says where a request goes, and the proxy resolves that. The address
that it dialled counts only if it gives no name, and is then the name. So no client can have one
server's response stored as another's.
"""

import re
import socket
from contextlib import suppress

from proxy.common.values import Address
from proxy.message.errors import BadRequestError
from proxy.message.head_parser import HeadParser
from proxy.message.headers import Headers
from proxy.message.limits import HeadLimits
from proxy.message.reader import RequestReader
from proxy.message.request import Request
from proxy.message.target import Origin, origin_of, parse_connect_target
from proxy.net.addresses import is_own, redirected_from
from proxy.settings.schema import Settings
from proxy.tls.hello import HANDSHAKE_RECORD, Hello, HelloReader

_HTTPS_PORT = 443
_MAX_HOST = 300
_SERVER_NAME = re.compile(rb"[A-Za-z0-9_.-]{1,254}")
_ORIGIN_FORM = re.compile(rb"[^ \t]*+[ \t]++[/*]")
_CONNECT = (b"CONNECT ", b"CONNECT\t")
_TO_BE_NAMED = origin_of(b"http", b"unnamed.invalid")


class TransparentReader(RequestReader):
    """A TLS hello is read as a CONNECT to its server name, and stays in the buffer."""

    def __init__(self, sock: socket.socket, settings: Settings, within: Origin | None) -> None:
        super().__init__(settings.head_limits)
        self.is_tls = False
        """If so, the client can be sent no HTTP."""
        self.hello: Hello | None = None
        self._socket, self._connect_ports = sock, settings.connect_ports
        self._dialled = redirected_from(sock)
        self._heads = _HostParser(settings.head_limits, within, self._dialled)
        self._hellos = HelloReader() if within is None else None

    def next_request(self) -> Request | None:
        if self._hellos is not None and self.buffer:
            self.is_tls = self.buffer[0] == HANDSHAKE_RECORD
            if self.is_tls:
                self.hello = self._hellos.read(self.buffer)
                return self.hello and self._as_connect(self.hello.server_name)
            self._hellos = None
        return super().next_request()

    def _as_connect(self, name: bytes) -> Request:
        if _SERVER_NAME.fullmatch(name):
            origin = parse_connect_target(b"%b:%d" % (name, self._port_for_tls()))
        elif not name and (address := _elsewhere(self._dialled)):
            origin = parse_connect_target(address)
        else:
            raise BadRequestError("The TLS hello has no valid server name.")
        return Request(b"CONNECT", origin, b"", origin.prefix, Headers([]), keep_alive=False)

    def _port_for_tls(self) -> int:
        """A hello names none, and another machine may have changed the one that was dialled."""
        if self._dialled is not None:
            return self._dialled.port
        own: int = self._socket.getsockname()[1]
        is_listed = any(first <= own <= last for first, last in self._connect_ports)
        return own if is_listed else _HTTPS_PORT


class _HostParser(HeadParser):
    def __init__(self, limits: HeadLimits, within: Origin | None, dialled: Address | None) -> None:
        super().__init__(limits, within or _TO_BE_NAMED)
        self._whole_urls = HeadParser(limits, within)
        self._secured, self._dialled = within, dialled

    def parse(self, head: bytes) -> Request:
        if head.startswith(_CONNECT):
            raise BadRequestError(
                "This port stands in for origins, and takes no CONNECT. "
                "A client with a proxy setting must use the proxy's own port (the listen setting)."
            )
        if not _ORIGIN_FORM.match(head):
            # Every server must take these, and ignore their Host (RFC 9112 3.2.2).
            return self._whole_urls.parse(head)
        request = super().parse(head)
        request.origin = origin = self._origin_named(request.headers.first(b"host"))
        request.url = origin.prefix if request.path == b"*" else origin.prefix + request.path
        return request

    def _origin_named(self, host: bytes | None) -> Origin:
        if (secured := self._secured) is None:
            if not (host := host or _elsewhere(self._dialled)):
                raise BadRequestError("The request has no Host field to say which site it is for.")
            return self._origin_of(b"http", host)
        origin = self._origin_of(b"https", host) if host else secured
        if origin.host.removesuffix(".") != secured.host.removesuffix("."):
            raise BadRequestError(f"This connection leads to {secured.host} alone.", 421)
        return origin

    def _origin_of(self, scheme: bytes, host: bytes) -> Origin:
        if self._dialled is not None and (b":" not in host or host.endswith(b"]")):
            host += b":%d" % self._dialled.port
        if len(host) <= _MAX_HOST:
            with suppress(BadRequestError):
                return origin_of(scheme, host)
        raise BadRequestError("The request's Host field is not a valid host and port.")


def _elsewhere(dialled: Address | None) -> bytes | None:
    """As an authority, unless it is this machine, where DNS may have sent the client."""
    return None if dialled is None or is_own(dialled.host) else str(dialled).encode()
