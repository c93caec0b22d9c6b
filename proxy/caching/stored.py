"""What is kept of a response besides its body, with every rule that can be settled in advance."""

from typing import NamedTuple, Self

from msgspec import Struct, structs

from proxy.message.headers import Headers
from proxy.message.response import Response


class Part(NamedTuple):
    """The bytes from `start` up to `stop` of a representation of `total` bytes."""

    start: int
    stop: int
    total: int


class StoredResponse(Struct, frozen=True, gc=False):
    status: int
    version: bytes
    head: bytes
    """The status line and stored fields as they are sent, without Age and Content-Length."""
    media_type: bytes
    vary: tuple[bytes, ...]
    variant: bytes
    born: float
    """When its age was zero."""
    fresh_until: float
    no_cache: bool
    must_revalidate: bool
    """Never to be served stale: must-revalidate, proxy-revalidate or s-maxage."""
    immutable: bool
    shared_explicitly: bool
    """The origin said that it suits requests with Authorization too (RFC 9111 3.5)."""
    may_be_personal: bool
    """Cookies were involved, so it is served stale only where the origin said so."""
    had_credentials: bool
    """Its request had, so no rule may make it last longer."""
    stale_while_revalidate: int
    stale_if_error: int | None
    has_validator: bool
    ends_at_close: bool
    part: Part | None
    """Set if only a range is held. The head is still that of a 200."""

    def changed(self, **fields: object) -> Self:
        return structs.replace(self, **fields)

    @property
    def is_head_only(self) -> bool:
        """A 200 to a HEAD is a part with no bytes. Its total is 0 if it gave no length."""
        return self.part is not None and self.part.stop == 0

    def headers(self) -> Headers:
        return Headers.from_block(self.head.partition(b"\r\n")[2])

    def with_headers(self, headers: Headers) -> Response:
        reason = self.head.partition(b"\r\n")[0].split(b" ", 2)[2]
        return Response(self.status, reason, headers, self.version, self.ends_at_close)
