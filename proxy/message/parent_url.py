"""The URL of a parent proxy. Neither it nor an error about it ever shows the password."""

from base64 import b64encode
from dataclasses import dataclass, field
from urllib.parse import unquote_to_bytes

from proxy.message.errors import BadRequestError
from proxy.message.target import Origin, parse_url


@dataclass(frozen=True)
class Parent:
    origin: Origin
    credentials: str = field(repr=False)

    def __str__(self) -> str:
        user = f"{self.credentials.partition(':')[0]}:***@" if self.credentials else ""
        return f"http://{user}{self.origin.authority.decode()}"

    @property
    def authorization(self) -> bytes:
        """A field line, or nothing."""
        if not self.credentials:
            return b""
        user, _, password = self.credentials.partition(":")
        pair = unquote_to_bytes(user) + b":" + unquote_to_bytes(password)
        return b"Proxy-Authorization: Basic %b\r\n" % b64encode(pair)


def parse_parent(typed: object) -> Parent | None:
    text = str(typed or "").strip()
    if not text:
        return None
    scheme, _, rest = text.partition("://") if "://" in text else ("http", "", text)
    if scheme.lower() != "http":
        raise ValueError("only an http:// proxy can be a parent, not one with TLS or SOCKS")
    credentials, _, place = rest.rpartition("@")
    try:
        origin, path = parse_url(f"http://{place}".encode())
        if path in (b"", b"/"):
            return Parent(origin, credentials)
    except BadRequestError:
        pass
    raise ValueError("write it like http://proxy.example:3128 or http://user:password@proxy:3128")
