"""Reads what the index holds, without the bodies in it."""

import struct
import time
from collections.abc import AsyncIterator, Sequence
from contextlib import suppress
from functools import partial

import msgspec

from proxy.caching.stored import Part
from proxy.store import inventory
from proxy.store.disk.database import Database
from proxy.store.disk.index import Index, IndexUnavailableError
from proxy.store.disk.partial_file import bytes_in
from proxy.store.disk.record import record_start
from proxy.store.inventory import InventoryError, Item

# Hits wait for the same thread, so steps are made smaller while the disk is slow.
_SECONDS_FOR_A_STEP = 0.025
_SMALLEST_STEP = 16

# One result row, because each costs a turn at the interpreter lock. SQLite's own JSON functions
# would raise on a damaged record, which would pass for a damaged index.
_LINES = """
SELECT max(id), CAST(group_concat(line, char(10)) AS BLOB) FROM (
    SELECT id, CASE WHEN {wanted} THEN
        '{{"key":"' || hex(key) || '","pieces":"'
        || CASE WHEN file IS NULL THEN '' WHEN instr(record, CAST('"has_gaps":true' AS BLOB))
            THEN hex(data) ELSE '' END
        || '",' || substr(record, 2) END AS line
    FROM objects JOIN responses USING (id) WHERE id > ? ORDER BY id LIMIT ?)
"""
_URL_OF = """
SELECT CAST('{"key":"","pieces":"",' || substr(record, 2) AS BLOB)
FROM objects JOIN responses USING (id) WHERE key = ?
"""


class _Line(msgspec.Struct, gc=False):
    """Some fields of a record, and two of its row in hex."""

    key: str
    pieces: str
    url: str
    length: int
    part: Part | None
    status: int
    media_type: str
    born: float
    has_gaps: bool = False


_decode = msgspec.json.Decoder(_Line).decode


async def items_under(index: Index, prefixes: Sequence[bytes]) -> AsyncIterator[list[Item]]:
    """Oldest first. Raises InventoryError."""
    starts = [record_start(prefix) for prefix in prefixes]
    last_id, count = 0, inventory.STEP
    while True:
        query = partial(_lines_after, starts=starts, last_id=last_id, count=count)
        try:
            next_id, lines, seconds = await index.read(query)
        except IndexUnavailableError:
            raise InventoryError("the store's index cannot be read; see the proxy's log") from None
        if next_id is None:
            return
        yield list(filter(None, map(_item_in, lines.splitlines())))
        count = count // 2 if seconds > _SECONDS_FOR_A_STEP else count * 2
        last_id, count = next_id, min(max(count, _SMALLEST_STEP), inventory.STEP)


async def url_of(index: Index, key: bytes) -> bytes | None:
    with suppress(IndexUnavailableError):
        found = await index.read(
            lambda database: database.connect().execute(_URL_OF, [key]).fetchone()
        )
        if found and (item := _item_in(found[0])):
            return item.url
    return None


def _lines_after(
    database: Database, starts: Sequence[bytes], last_id: int, count: int
) -> tuple[int | None, bytes, float]:
    """On the index's thread."""
    began = time.monotonic()
    query = _LINES.format(wanted=" OR ".join(["substr(record, 1, ?) = ?"] * len(starts)))
    values = [value for start in starts for value in (len(start), start)]
    next_id, lines = database.connect().execute(query, [*values, last_id, count]).fetchone()
    return next_id, lines or b"", time.monotonic() - began


def _item_in(text: bytes) -> Item | None:
    """None if it is damaged. The next request for it will drop it."""
    try:
        line = _decode(text)
        return Item(
            bytes.fromhex(line.key),
            line.url.encode("latin-1"),
            bytes_in(bytes.fromhex(line.pieces)) if line.has_gaps else line.length,
            line.part.total if line.part else line.length,
            line.status,
            line.media_type.encode("latin-1"),
            line.born,
        )
    except (ValueError, struct.error, msgspec.DecodeError):
        return None
