"""Origin connections that are logged in, as by NTLM or Negotiate (RFC 4559).

These schemes log in the connection, not the request, so its next user would inherit the identity.
Such a connection therefore belongs to one client connection, and ends with it.
"""

import re

from proxy.message.request import Request
from proxy.message.response import Response
from proxy.upstream.connection import OriginConnection

MAX_LOGINS = 16
_SCHEME = re.compile(rb"(?i)(?:\A|,)[ \t]*(?:ntlm|negotiate|nego2|kerberos)(?:[ \t,]|\Z)")
# Browsers try these schemes through a proxy only if it says that it knows them (RFC 4559 6).
_SUPPORT = b"Proxy-Support: Session-Based-Authentication\r\nConnection: Proxy-Support\r\n"


class Login:
    """Holds the connection between its client's requests."""

    def __init__(self) -> None:
        self._connection: OriginConnection | None = None
        self._has_ended = False

    def take(self) -> OriginConnection | None:
        connection, self._connection = self._connection, None
        return connection if connection is not None and connection.failure is None else None

    def keep(self, connection: OriginConnection) -> None:
        self._connection = connection
        if self._has_ended:
            self.end()

    def end(self) -> None:
        self._has_ended = True
        if connection := self.take():
            connection.close()


class Logins:
    """Those of one client connection."""

    def __init__(self) -> None:
        self.by_origin: dict[tuple[bytes, bytes], Login] = {}

    def find(self, request: Request, proxy_user: bytes) -> Login | None:
        """The one that this request begins or goes on with."""
        logins, key = self.by_origin, (request.origin.prefix, proxy_user)
        if key not in logins and _SCHEME.search(request.headers.values.get(b"authorization", b"")):
            logins[key] = Login()
            if len(logins) > MAX_LOGINS:
                logins.pop(next(iter(logins))).end()
        return logins.get(key)

    def end(self) -> None:
        for login in self.by_origin.values():
            login.end()


def support_fields(challenge: Response, is_from_parent: bool) -> bytes:
    """For a 401. A parent that reads the requests must have made the same promise."""
    offers = challenge.headers.values.get(b"www-authenticate", b"")
    promised = challenge.received is not None and b"proxy-support" in challenge.received.values
    return _SUPPORT if _SCHEME.search(offers) and (promised or not is_from_parent) else b""
