"""Reads what a client says of itself before a TLS handshake (RFC 8446 4.1.2)."""

from typing import NamedTuple

HANDSHAKE_RECORD = 0x16
MAX_HELLO = 64 * 1024
_CLIENT_HELLO = 1
_NAME_EXTENSION, _PROTOCOLS_EXTENSION = 0, 16
_HOST_NAME = b"\0"
_GREASE = range(0x0A0A, 0xFFFF, 0x1010)


class Hello(NamedTuple):
    protocols: tuple[bytes, ...] = ()
    """Those that it offers by ALPN (RFC 7301)."""
    server_name: bytes = b""
    """As it was sent (RFC 6066 3), so it may be anything."""
    random: bytes = b""
    """No two handshakes have the same."""
    is_from_browser: bool = False
    """Whether it has a meaningless extension (RFC 8701), as those of Chromium and Safari do."""
    fingerprint: int = 0
    """A hash of its ciphers, which differ from one TLS library to another."""

    @property
    def may_speak_http_1(self) -> bool:
        return not self.protocols or any(name.startswith(b"http/1.") for name in self.protocols)


class HelloReader:
    """It goes over each record once, however slowly they come."""

    def __init__(self) -> None:
        self._message, self._start = bytearray(), 0

    def read(self, received: bytes | bytearray) -> Hello | None:
        """Give all that has come so far. None until the hello is whole.

        Of one that is malformed, it gives what could be read.
        """
        message = self._message
        while len(message) < (size := 4 + int.from_bytes(message[1:4])):
            start = self._start
            if start > MAX_HELLO or (start < len(received) and received[start] != HANDSHAKE_RECORD):
                return Hello()
            end = start + 5 + int.from_bytes(received[start + 3 : start + 5])
            if end > len(received):
                return None
            message += received[start + 5 : end]
            self._start = end
        return _parse(memoryview(message[4:size])) if message[0] == _CLIENT_HELLO else Hello()


def _parse(body: memoryview) -> Hello:
    _session, rest = _take(body[34:], 1)
    ciphers, rest = _take(rest, 2)
    _compression, rest = _take(rest, 1)
    if int.from_bytes(ciphers[:2]) in _GREASE:
        ciphers = ciphers[2:]
    hello = Hello(random=bytes(body[2:34]), fingerprint=hash(bytes(ciphers)))
    extensions, _ = _take(rest, 2)
    while extensions:
        kind = int.from_bytes(extensions[:2])
        content, extensions = _take(extensions[2:], 2)
        if kind == _PROTOCOLS_EXTENSION:
            hello = hello._replace(protocols=_names(_take(content, 2)[0]))
        elif kind == _NAME_EXTENSION and content[2:3] == _HOST_NAME:
            hello = hello._replace(server_name=bytes(_take(content[3:], 2)[0]))
        elif kind in _GREASE:
            hello = hello._replace(is_from_browser=True)
    return hello


def _names(packed: memoryview) -> tuple[bytes, ...]:
    names = []
    while packed:
        name, packed = _take(packed, 1)
        names.append(bytes(name))
    return tuple(names)


def _take(data: memoryview, width: int) -> tuple[memoryview, memoryview]:
    """A vector whose length is in its first `width` bytes, and what follows it."""
    end = width + int.from_bytes(data[:width])
    return data[width:end], data[end:]
