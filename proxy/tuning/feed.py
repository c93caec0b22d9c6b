"""The requests that the tuner has yet to see. Adding one is all that a request pays for tuning."""

from xxhash import xxh3_64_intdigest

from proxy.tuning.rows import NO_REFERRER, NO_SIZE, NO_TIME, ROW

MAX_ROWS = 65_536
_MAX_SIZE = 1 << 56


class Feed:
    def __init__(self) -> None:
        self.dropped = 0
        """Requests for cacheable objects that found it full."""
        # Once full, it takes nothing until it is empty, so that what it gives is in long runs.
        self._dropping = False
        self._rows = bytearray()

    def __len__(self) -> int:
        return len(self._rows) // ROW.size

    @property
    def is_full(self) -> bool:
        return len(self) >= MAX_ROWS

    def requested(self, key: bytes, size: int) -> None:
        if self._dropping:
            self.dropped += 1
        else:
            self._add(key, size if size < _MAX_SIZE else _MAX_SIZE, NO_REFERRER, NO_TIME)

    def visited(self, page: bytes, referrer: bytes | None, now: float) -> None:
        if not self._dropping:
            source = xxh3_64_intdigest(referrer) >> 1 if referrer else NO_REFERRER
            self._add(page, NO_SIZE, source, now)

    def take(self, rows: int) -> bytes:
        taken = bytes(self._rows[: rows * ROW.size])
        del self._rows[: len(taken)]
        self._dropping &= bool(self._rows)
        return taken

    def _add(self, key: bytes, size: int, referrer: int, now: float) -> None:
        self._rows += ROW.pack(xxh3_64_intdigest(key) >> 1, size, referrer, now)
        self._dropping = len(self._rows) >= MAX_ROWS * ROW.size
