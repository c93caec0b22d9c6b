"""Copying the index's write-ahead log into it, which waits for the disk twice. All of it blocks."""

import sqlite3
from contextlib import closing
from pathlib import Path

CHECKPOINT = "PRAGMA wal_checkpoint(PASSIVE)"


def log_size(index: Path) -> int:
    try:
        return Path(f"{index}-wal").stat().st_size
    except OSError:
        return 0


def checkpoint_apart(index: Path) -> bool:
    """By a connection of its own, so that the usual one can read meanwhile. False if it cannot."""
    uri = f"{index.absolute().as_uri()}?mode=rw"
    try:
        with closing(sqlite3.connect(uri, timeout=0, uri=True)) as connection:
            connection.execute(CHECKPOINT).fetchall()
    except sqlite3.Error:
        return False
    return True
