"""One end of a TLS connection, as bytes in and bytes out.

OpenSSL's buffers never shrink, so everything passes through them a record at a time.
"""

import ssl
from collections.abc import Sequence
from contextlib import suppress

Data = bytes | memoryview

_RECORD_SIZE = 16 * 1024
_RECORD_HEAD = 5


class TlsSession:
    def __init__(self, context: ssl.SSLContext, server_name: str | None = None) -> None:
        """With `server_name` it is the client's end."""
        self.peer_has_closed = self.has_failed = False
        self._incoming, self._outgoing = ssl.MemoryBIO(), ssl.MemoryBIO()
        self._tls = context.wrap_bio(
            self._incoming, self._outgoing, server_name is None, server_name
        )
        self._rest = b""
        """The start of a record whose end has not come."""

    @property
    def has_output(self) -> bool:
        """If so, `encrypt` gives it."""
        return bool(self._outgoing.pending)

    @property
    def is_within_record(self) -> bool:
        return bool(self._rest)

    def shake_hands(self, data: bytes) -> bool:
        """True when that is done; `decrypt` then gives what came with it. Raises SSLError."""
        self._rest += data
        while True:
            try:
                self._tls.do_handshake()
            except ssl.SSLWantReadError:
                end = _RECORD_HEAD + int.from_bytes(self._rest[3:_RECORD_HEAD])
                # OpenSSL refuses at once what is not TLS, whose "length" may never be reached.
                is_record = self._rest[1:2] in (b"", b"\x03")
                if is_record and len(self._rest) < end:
                    return False
                self._incoming.write(self._rest[:end])
                self._rest = self._rest[end:]
            else:
                return True

    def decrypt(self, data: bytes) -> bytes:
        """All that came before a failure or the peer's close, which set their flags."""
        data, start, pieces = self._rest + data, 0, []
        while start + _RECORD_HEAD <= len(data) and not (self.peer_has_closed or self.has_failed):
            end = start + _RECORD_HEAD + (data[start + 3] << 8 | data[start + 4])
            if end > len(data):
                break
            self._incoming.write(data[start:end])
            start = end
            try:
                pieces.append(piece := self._tls.read(_RECORD_SIZE))
                self.peer_has_closed = not piece
            except ssl.SSLWantReadError:
                pass
            except ssl.SSLZeroReturnError:
                self.peer_has_closed = True
            except ssl.SSLError:
                self.has_failed = True
        self._rest = data[start:]
        return b"".join(pieces)

    def encrypt(self, pieces: Sequence[Data]) -> list[bytes]:
        """Raises SSLError."""
        tls, outgoing, records = self._tls, self._outgoing, []
        # Each write is a record of its own, so a head and a short body go together.
        if 0 < sum(map(len, pieces)) <= _RECORD_SIZE:
            tls.write(b"".join(pieces))
            return [outgoing.read()]
        for piece in (memoryview(data) for data in pieces):
            for start in range(0, len(piece), _RECORD_SIZE):
                tls.write(piece[start : start + _RECORD_SIZE])
                records.append(outgoing.read())
        return records or [outgoing.read()]

    def close(self) -> None:
        """Makes close_notify the next output."""
        # It would go on to wait for the peer's.
        with suppress(ssl.SSLError):
            self._tls.unwrap()
