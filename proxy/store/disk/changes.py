"""Changes to the index, and their SQL.

A statement takes several rows, because each statement costs a turn at the interpreter lock.
"""

import sqlite3
from collections.abc import Iterator, Sequence

from msgspec import Struct

from proxy.store.keys import ABOVE_ANY_SUFFIX

# The connection keeps a statement of each length, with the values that it was last given.
_ROWS_PER_INSERT = 12
_KEYS_PER_MATCH = 32


class Row(Struct, frozen=True, gc=False):
    key: bytes
    size: int
    file: str | None
    checksum: bytes
    record: bytes
    data: bytes


class Removal(Struct, frozen=True, gc=False):
    key: bytes
    as_prefix: bool = False


Change = Row | Removal


def payload_size(change: Change) -> int:
    return len(change.record) + len(change.data) if isinstance(change, Row) else 0


def write_changes(
    connection: sqlite3.Connection, changes: Sequence[Change], unused_files: set[str]
) -> None:
    """As if one after another. Call it within a transaction."""
    unused_files.update(each.file for each in changes if isinstance(each, Row) and each.file)
    for condition, keys in _conditions(changes):
        found, files = _find(connection, condition, keys)
        unused_files.update(files)
        if found:
            ids = f"SELECT id FROM objects WHERE {condition}"
            connection.execute(f"DELETE FROM responses WHERE id IN ({ids})", keys)
            connection.execute(f"DELETE FROM objects WHERE {condition}", keys)
    if rows := _rows_that_remain(changes):
        _insert(connection, rows)
        unused_files.difference_update(row.file for row in rows)


def files_of(connection: sqlite3.Connection, changes: Sequence[Change]) -> Iterator[str]:
    """Those of the rows that the changes would remove or replace."""
    for condition, keys in _conditions(changes):
        yield from _find(connection, condition, keys)[1]


def _conditions(changes: Sequence[Change]) -> Iterator[tuple[str, Sequence[bytes]]]:
    for change in changes:
        if isinstance(change, Removal) and change.as_prefix:
            yield "key BETWEEN ? AND ?", (change.key, change.key + ABOVE_ANY_SUFFIX)
    for start in range(0, len(changes), _KEYS_PER_MATCH):
        keys = [change.key for change in changes[start : start + _KEYS_PER_MATCH]]
        # Padded, so that one statement does for any number.
        yield f"key IN ({_places(_KEYS_PER_MATCH)})", keys + [b""] * (_KEYS_PER_MATCH - len(keys))


def _find(
    connection: sqlite3.Connection, condition: str, keys: Sequence[bytes]
) -> tuple[int, list[str]]:
    """The number of rows, and their files."""
    query = f"SELECT count(*), group_concat(file, '/') FROM objects WHERE {condition}"
    found, files = connection.execute(query, keys).fetchone()
    return found, files.split("/") if files else []


def _rows_that_remain(changes: Sequence[Change]) -> list[Row]:
    """Oldest first."""
    rows: dict[bytes, Row] = {}
    for change in changes:
        rows.pop(change.key, None)
        if isinstance(change, Row):
            rows[change.key] = change
        elif change.as_prefix:
            rows = {key: row for key, row in rows.items() if not key.startswith(change.key)}
    return list(rows.values())


def _insert(connection: sqlite3.Connection, rows: Sequence[Row]) -> None:
    (last_id,) = connection.execute("SELECT coalesce(max(id), 0) FROM objects").fetchone()
    for start in range(0, len(rows), _ROWS_PER_INSERT):
        some = rows[start : start + _ROWS_PER_INSERT]
        places = ",".join([f"({_places(4)})"] * len(some))
        objects: list[object] = []
        responses: list[object] = []
        for row_id, row in enumerate(some, last_id + 1 + start):
            objects += row_id, row.key, row.size, row.file
            responses += row_id, row.checksum, row.record, row.data
        # OR FAIL spares SQLite a journal for each statement. The transaction is undone anyway.
        connection.execute(f"INSERT OR FAIL INTO objects VALUES {places}", objects)
        connection.execute(f"INSERT OR FAIL INTO responses VALUES {places}", responses)


def _places(count: int) -> str:
    return ",".join("?" * count)
