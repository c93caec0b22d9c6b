"""Small records that the store keeps and evicts like responses.

Each key has a fragment or no host, so no request can name it. A note may go at any time, so its
absence must never allow anything.
"""

from collections.abc import Callable
from typing import Generic, NamedTuple, TypeVar

import msgspec

from proxy.caching.stored import StoredResponse
from proxy.common.values import Address
from proxy.store.base import Store
from proxy.store.body import DamagedBodyError, FileSpan, UnreadableBodyError
from proxy.store.entry import Entry

T = TypeVar("T")

NOTE_MEDIA_TYPE = b"application/x.gammaproxy-note.1"
_LONGEST_IN_ONE_STEP = 32 * 1024
_STEP = 256 * 1024
_RESPONSE = StoredResponse(
    status=200,
    version=b"1.1",
    head=b"HTTP/1.1 200 OK\r\n",
    media_type=NOTE_MEDIA_TYPE,
    vary=(),
    variant=b"",
    born=0,
    fresh_until=0,
    no_cache=True,
    must_revalidate=True,
    immutable=False,
    shared_explicitly=False,
    may_be_personal=True,
    had_credentials=True,
    stale_while_revalidate=0,
    stale_if_error=None,
    has_validator=False,
    ends_at_close=False,
    part=None,
)


class Note(NamedTuple, Generic[T]):
    value: T
    written: float
    source: Address


class Notes:
    """The version of their format is in their media type."""

    def __init__(self, store: Store, clock: Callable[[], float]) -> None:
        self._store, self._clock = store, clock

    async def read(self, key: bytes, kind: type[T]) -> Note[T] | None:
        entry = next(iter((await self._store.load(key)).variants), None)
        if entry is None or entry.response.media_type != NOTE_MEDIA_TYPE:
            return None
        try:
            data = entry.body.resident or await _whole_body(entry)
            value = msgspec.msgpack.decode(data, type=kind)
        except DamagedBodyError as error:
            self._store.remove_damaged(entry, error)
            return None
        except (UnreadableBodyError, msgspec.DecodeError):
            return None
        self._store.touch(entry)
        return Note(value, entry.response.born, entry.source)

    async def write(self, key: bytes, value: object, source: Address) -> None:
        """If the store does not take it, the old one is gone too. A short one takes no waiting."""
        await self.put(key, NOTE_MEDIA_TYPE, msgspec.msgpack.encode(value), source)

    async def put(self, key: bytes, media_type: bytes, data: bytes, source: Address) -> None:
        now = self._clock()
        response = _RESPONSE.changed(born=now, fresh_until=now, media_type=media_type)
        with self._store.open_fill(key) as fill:
            fill.in_demand = True
            if len(data) <= _LONGEST_IN_ONE_STEP:
                is_stored = isinstance(fill.store_short(response, data, source), Entry)
            elif is_stored := isinstance(fill.start(response, len(data), source), Entry):
                for start in range(0, len(data), _STEP):
                    await fill.write(data[start : start + _STEP])
                is_stored = await fill.commit() is not None
        if not is_stored:
            await self.remove(key)

    async def remove(self, key: bytes) -> None:
        """No crash brings it back."""
        if self._store.variants(key) != [] or self._store.growing(key):
            self._store.invalidate(key)
            await self._store.flush(key)


def with_part(key: bytes, part: bytes) -> bytes:
    return key + (b"&" if b"#" in key else b"#") + part


async def _whole_body(entry: Entry) -> bytes:
    pieces, position, length = [], 0, entry.body.received
    with entry.body.reader() as reader:
        await reader.prepare([range(length)])
        while position < length:
            chunk = await reader.read(position, length)
            pieces.append(await chunk.read_some() if isinstance(chunk, FileSpan) else chunk)
            position += len(pieces[-1])
    return b"".join(pieces)
