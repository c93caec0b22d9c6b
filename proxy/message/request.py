"""A client's request, up to its body."""

from dataclasses import dataclass, replace
from urllib.parse import urljoin

from proxy.message.errors import BadRequestError
from proxy.message.headers import Headers
from proxy.message.target import Origin, parse_url, rooted
from proxy.message.treatment import Treatment

SAFE_METHODS = frozenset({b"GET", b"HEAD", b"OPTIONS", b"TRACE"})
IDEMPOTENT_METHODS = SAFE_METHODS | {b"PUT", b"DELETE"}


@dataclass(slots=True)
class Request:
    method: bytes
    origin: Origin
    path: bytes
    """What follows the method towards the origin: the path and query as sent, or `*`."""
    url: bytes
    """The cache key. Until a rule changes it, also the name in the log."""
    headers: Headers
    version: bytes = b"1.1"
    keep_alive: bool = True
    body_length: int | None = 0
    """None for a chunked body."""
    upgrade: bytes | None = None
    """The protocols that the client offers to switch to."""
    treatment: Treatment | None = None
    wants_pac_file: bool = False
    is_logged_in: bool = False
    """Whether it goes on an origin connection that has its client's identity, as with NTLM."""

    def moved_to(self, reference: bytes) -> "Request | None":
        """The same request for a URI reference, or None if that is not a valid HTTP URL."""
        base = (self.origin.prefix + rooted(self.path)).decode("latin-1")
        # A request line cannot hold a space.
        spelled = reference.replace(b" ", b"%20").replace(b"\t", b"%09").decode("latin-1")
        try:
            origin, path = parse_url(urljoin(base, spelled).encode("latin-1"))
        except (ValueError, BadRequestError):
            return None
        path = rooted(path)
        return replace(self, origin=origin, path=path, url=origin.prefix + path, treatment=None)

    @property
    def referrer(self) -> bytes | None:
        """As a cache key. None unless it is an absolute URL."""
        if b"referer" not in self.headers.values:
            return None
        try:
            origin, path = parse_url(self.headers.values[b"referer"])
        except BadRequestError:
            return None
        return origin.prefix + rooted(path)

    @property
    def expects_continue(self) -> bool:
        return self.body_length != 0 and b"100-continue" in self.headers.tokens(b"expect")
