"""An origin's response, up to its body."""

from dataclasses import dataclass

from proxy.message.headers import Headers


@dataclass(slots=True)
class Response:
    status: int
    reason: bytes
    headers: Headers
    """End-to-end fields only."""
    version: bytes = b"1.1"
    ends_at_close: bool = False
    """Whether only the end of the connection marks the end of the body."""
    body_length: int | None = 0
    """None if the body is chunked, or `ends_at_close`."""
    is_doubtful: bool = False
    """Whether another reader might have framed it otherwise. Its body may yet make it so."""
    received: Headers | None = None
    """With the hop-by-hop fields, as they came."""

    @property
    def status_line(self) -> bytes:
        return b"HTTP/1.1 %d %b\r\n" % (self.status, self.reason)

    @property
    def content_length(self) -> int | None:
        value = self.headers.values.get(b"content-length", b"")
        return int(value) if value.isdigit() and len(value) <= 20 else None

    @property
    def media_type(self) -> bytes:
        return (self.headers.first(b"content-type") or b"").partition(b";")[0].strip()[:100]
