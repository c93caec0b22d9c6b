"""The SQLite index. All of this blocks, and runs on one thread at a time."""

import errno
import os
import sqlite3
import struct
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import AbstractContextManager, contextmanager, nullcontext, suppress
from pathlib import Path

from proxy.store.disk.changes import Change, Removal, Row, files_of, payload_size, write_changes
from proxy.store.disk.folder import Folder, FolderRefusedError, create_private
from proxy.store.disk.write_ahead import CHECKPOINT, checkpoint_apart, log_size
from proxy.store.keys import ABOVE_ANY_SUFFIX, KEY_SIZES

FORMAT_VERSION = 2
APPLICATION_ID = int.from_bytes(b"gprx")
PAGE_SIZE = 4096

# `objects` is narrow, so that a start reads little however large the responses are.
_SCHEMA = f"""
PRAGMA page_size = {PAGE_SIZE};
PRAGMA auto_vacuum = FULL;
BEGIN;
CREATE TABLE objects (
    id INTEGER PRIMARY KEY, key BLOB NOT NULL UNIQUE, size INTEGER NOT NULL, file TEXT
);
CREATE INDEX objects_by_file ON objects (file) WHERE file IS NOT NULL;
CREATE TABLE responses (
    id INTEGER PRIMARY KEY, checksum BLOB NOT NULL, record BLOB NOT NULL, data BLOB NOT NULL
);
PRAGMA application_id = {APPLICATION_ID};
PRAGMA user_version = {FORMAT_VERSION};
COMMIT;
"""
_HEADER = struct.Struct(">16s44xi4xi")
_PAGES_TOUCHED_BY_A_CHANGE = 4
# Trouble that is not the fault of the file's content.
_CIRCUMSTANCES = frozenset(
    {
        *(sqlite3.SQLITE_BUSY, sqlite3.SQLITE_CANTOPEN, sqlite3.SQLITE_FULL, sqlite3.SQLITE_IOERR),
        *(sqlite3.SQLITE_LOCKED, sqlite3.SQLITE_PERM, sqlite3.SQLITE_READONLY),
    }
)


def is_damage(error: Exception) -> bool:
    code = getattr(error, "sqlite_errorcode", 0) & 0xFF
    return isinstance(error, sqlite3.Error) and code not in _CIRCUMSTANCES


def refuse_newer(path: Path) -> None:
    """Reads the header alone, because SQLite writes to a database just by opening it."""
    with suppress(FileNotFoundError, struct.error), path.open("rb") as file:
        magic, version, application = _HEADER.unpack(file.read(_HEADER.size))
        if magic == b"SQLite format 3\0":
            _check_not_newer(path, application, version)


def _check_not_newer(path: Path, application: int, version: int) -> None:
    if application == APPLICATION_ID and version > FORMAT_VERSION:
        raise FolderRefusedError(
            f"the store in {path.parent} has format {version}, and this gammaproxy reads up to "
            f"{FORMAT_VERSION}. Upgrade it, or choose another folder with --cache-dir."
        )


class Database:
    """Its methods raise sqlite3.Error or OSError."""

    def __init__(self, path: Path, checkpoint_bytes: int) -> None:
        self.path = path
        self.lend: Callable[[], AbstractContextManager[None]] = nullcontext
        """Entered while it waits for the disk, when another thread may read."""
        self._file: os.stat_result | None = None
        self._checkpoint_bytes = checkpoint_bytes
        self._connection: sqlite3.Connection | None = None
        self._is_older = False
        self._owed: list[Removal] = []

    def connect(self) -> sqlite3.Connection:
        if self._connection is None:
            if not self.path.exists():
                # SQLite gives its other files the mode of this one.
                os.close(create_private(self.path))
            try:
                self._connection = self._open("NORMAL")
            except sqlite3.OperationalError as error:
                if not getattr(error, "sqlite_errorname", "").startswith("SQLITE_IOERR_SHM"):
                    raise
                # This mode needs no new file, so the store opens even on a full disk.
                self._connection = self._open("EXCLUSIVE")
            self._file = self.path.stat()
        return self._connection

    def start_anew_if_deleted(self, folder: Folder) -> bool:
        """An open file outlives its name, so writes would go on succeeding and all be lost."""
        with suppress(FileNotFoundError):
            if self._file is None or os.path.samestat(self._file, self.path.stat()):
                return False
        try:
            folder.retake()
        except FolderRefusedError as error:
            raise OSError(errno.EBUSY, str(error)) from None
        self._discard()
        self.connect()
        return True

    def close(self) -> None:
        try:
            if self._owed:
                self._write(self._owed, set())
        finally:
            self._disconnect()

    def checkpoint(self) -> None:
        """It leaves any trouble for the next write to find."""
        if self._connection is not None:
            with self.lend():
                if checkpoint_apart(self.path):
                    return
            with suppress(sqlite3.Error):
                self._connection.execute(CHECKPOINT).fetchall()

    def set_aside(self) -> Path:
        """The next use starts an empty index."""
        self._discard()
        return self.path.replace(f"{self.path}.damaged")

    @contextmanager
    def reading(self) -> Iterator[None]:
        """Takes the locks once for all reads within. It leaves any trouble for them to find."""
        with suppress(sqlite3.Error):
            if self._connection is not None:
                self._connection.execute("BEGIN")
        try:
            yield
        finally:
            with suppress(sqlite3.Error):
                if self._connection is not None:
                    self._connection.rollback()

    def rows_of(self, url_key: bytes) -> list[Row]:
        found = self.connect().execute(
            "SELECT key, size, file, checksum, record, data FROM objects JOIN responses USING (id)"
            " WHERE key BETWEEN ? AND ?",
            (url_key, url_key + ABOVE_ANY_SUFFIX),
        )
        return [Row(*columns) for columns in found]

    def sizes_after(self, last_id: int, count: int) -> tuple[int, dict[bytes, int]]:
        """The last id and the sizes by key of the next rows, oldest first."""
        # One result row, because each costs a turn at the interpreter lock.
        query = (
            "SELECT max(id), group_concat(hex(key)), group_concat(size)"
            " FROM (SELECT id, key, size FROM objects WHERE id > ? ORDER BY id LIMIT ?)"
        )
        new_last_id, keys, sizes = self.connect().execute(query, (last_id, count)).fetchone()
        if new_last_id is None:
            return last_id, {}
        try:
            keys, sizes = list(map(bytes.fromhex, keys.split(","))), sizes.split(",")
            found = dict(zip(keys, map(int, sizes), strict=True))
            if not KEY_SIZES.issuperset(map(len, found)) or min(found.values()) <= 0:
                raise ValueError
        except (AttributeError, ValueError):
            raise sqlite3.DatabaseError("it holds an impossible key or size") from None
        return new_last_id, found

    def keys_starting(
        self, start: bytes, last_id: int, count: int
    ) -> tuple[int | None, list[bytes]]:
        """The last id of the next rows, if any, and the keys of those whose record starts so."""
        query = (
            "SELECT max(id), group_concat(CASE WHEN wanted THEN hex(key) END) FROM ("
            " SELECT id, key, substr(record, 1, ?) = ? AS wanted"
            " FROM objects JOIN responses USING (id) WHERE id > ? ORDER BY id LIMIT ?)"
        )
        new_last_id, keys = (
            self.connect().execute(query, (len(start), start, last_id, count)).fetchone()
        )
        return new_last_id, list(map(bytes.fromhex, keys.split(","))) if keys else []

    def unknown_files(self, names: Sequence[str]) -> set[str]:
        query = f"SELECT file FROM objects WHERE file IN ({','.join('?' * len(names))})"
        return set(names).difference(name for (name,) in self.connect().execute(query, names))

    def apply(self, changes: Sequence[Change], unused_files: set[str]) -> None:
        """Adds to `unused_files` also when it raises.

        It then owes the removal of every key involved, and tries that first from then on: an
        old row must not outlive the response that replaced or invalidated it.
        """
        try:
            self._write([*self._owed, *changes], unused_files)
            self._owed.clear()
        except (sqlite3.Error, OSError):
            removals = [Removal(c.key) if isinstance(c, Row) else c for c in changes]
            self._owed = list(dict.fromkeys([*self._owed, *removals]))
            unused_files.update(c.file for c in changes if isinstance(c, Row) and c.file)
            with suppress(sqlite3.Error, OSError):
                self.connect().rollback()
                unused_files.update(files_of(self.connect(), removals))
            # On a full disk the log cannot grow, but after this it is written from its start.
            self.checkpoint()
            raise

    def _discard(self) -> None:
        self._disconnect()
        self._owed.clear()
        self._file = None
        for suffix in ("-wal", "-shm", "-journal"):
            Path(f"{self.path}{suffix}").unlink(missing_ok=True)

    def _disconnect(self) -> None:
        connection, self._connection = self._connection, None
        if connection is not None:
            connection.close()

    def _write(self, changes: Iterable[Change], unused_files: set[str]) -> None:
        connection = self.connect()
        for transaction in self._within_checkpoint(changes):
            connection.execute("BEGIN IMMEDIATE")
            if self._is_older:
                connection.execute(f"PRAGMA user_version = {FORMAT_VERSION}")
            write_changes(connection, transaction, unused_files)
            connection.execute("COMMIT")
            self._is_older = False
            # SQLite cuts the file back to this size when it starts the log again.
            if log_size(self.path) > self._checkpoint_bytes:
                self.checkpoint()

    def _within_checkpoint(self, changes: Iterable[Change]) -> Iterator[list[Change]]:
        """Transactions small enough to keep the write-ahead log within its share of the bound."""
        transaction: list[Change] = []
        size = 0
        for change in changes:
            transaction.append(change)
            size += _PAGES_TOUCHED_BY_A_CHANGE * PAGE_SIZE + payload_size(change)
            if size >= self._checkpoint_bytes // 2:
                yield transaction
                transaction, size = [], 0
        if transaction:
            yield transaction

    def _open(self, locking_mode: str) -> sqlite3.Connection:
        connection = sqlite3.connect(
            self.path, timeout=1, isolation_level=None, check_same_thread=False
        )
        try:
            connection.execute(f"PRAGMA locking_mode = {locking_mode}")
            self._set_up(connection)
        except BaseException:
            connection.close()
            raise
        return connection

    def _set_up(self, connection: sqlite3.Connection) -> None:
        def pragma(text: str) -> int:
            return int(connection.execute(f"PRAGMA {text}").fetchone()[0])

        if pragma("page_count") <= 1:
            connection.executescript(_SCHEMA)
        application, version = pragma("application_id"), pragma("user_version")
        _check_not_newer(self.path, application, version)
        if application != APPLICATION_ID or version < 1:
            raise sqlite3.DatabaseError("it is not the index of a gammaproxy store")
        # Format 2 only adds a kind of row. The first write marks it, so a full disk still opens.
        self._is_older = version < FORMAT_VERSION
        connection.executescript(
            f"""
            PRAGMA journal_mode = WAL;
            PRAGMA synchronous = NORMAL;
            PRAGMA temp_store = MEMORY;
            PRAGMA secure_delete = FAST;
            PRAGMA wal_autocheckpoint = 0;
            PRAGMA journal_size_limit = {self._checkpoint_bytes};
            """
        )
