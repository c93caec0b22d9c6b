"""Reads what a client says of itself before a TLS handshake (RFC 8446 4.1.2)."""

from typing import NamedTuple

HANDSHAKE_RECORD = 0x16
MAX_HELLO = 64 * 1024
_CLIENT_HELLO = 1
_PROTOCOLS_EXTENSION = 16


class Hello(NamedTuple):
    protocols: tuple[bytes, ...] = ()
    """Those that it offers by ALPN (RFC 7301)."""

    @property
    def may_speak_http_1(self) -> bool:
        return not self.protocols or any(name.startswith(b"http/1.") for name in self.protocols)


def read_hello(received: bytes | bytearray) -> Hello | None:
    """None until all of it has come. Of one that is malformed, it gives what could be read."""
    message, start = bytearray(), 0
    while len(message) < 4 or len(message) < 4 + int.from_bytes(message[1:4]):
        if start > MAX_HELLO or (start < len(received) and received[start] != HANDSHAKE_RECORD):
            return Hello()
        end = start + 5 + int.from_bytes(received[start + 3 : start + 5])
        if end > len(received):
            return None
        message += received[start + 5 : end]
        start = end
    if message[0] != _CLIENT_HELLO:
        return Hello()
    # After the version and the random: the session, the ciphers and the compression methods.
    rest = bytes(message[38:])
    for width in (1, 2, 1):
        _, rest = _take(rest, width)
    extensions, _ = _take(rest, 2)
    while extensions:
        kind = int.from_bytes(extensions[:2])
        content, extensions = _take(extensions[2:], 2)
        if kind == _PROTOCOLS_EXTENSION:
            return Hello(_names(_take(content, 2)[0]))
    return Hello()


def _names(packed: bytes) -> tuple[bytes, ...]:
    names = []
    while packed:
        name, packed = _take(packed, 1)
        names.append(name)
    return tuple(names)


def _take(data: bytes, width: int) -> tuple[bytes, bytes]:
    """A vector whose length is in its first `width` bytes, and what follows it."""
    end = width + int.from_bytes(data[:width])
    return data[width:end], data[end:]
