"""Changes that are written together leave what they would have left one by one."""

import os
import random
import subprocess
import sys
from contextlib import closing

import pytest

from proxy.store.disk.changes import Removal, Row
from proxy.store.disk.database import Database

URLS = [bytes([number]) * 12 for number in range(30)]


def some_change(chance, number):
    url = chance.choice(URLS)
    key = url + chance.choice([b"", b"v" * 12])
    if (kind := chance.random()) < 0.3:
        return Removal(url, as_prefix=True) if kind < 0.05 else Removal(key)
    # A validated response is written anew with the file that it had.
    file = chance.choice([None, f"new{number}", key.hex()])
    return Row(key, number, file, b"sum", b"record %d" % number, b"data %d" % number)


@pytest.mark.parametrize("checkpoint_bytes", [64 * 1024, 4096 * 1024])
def test_batches_agree_with_a_dictionary(tmp_path, checkpoint_bytes):
    chance, rows = random.Random(1), {}
    with closing(Database(tmp_path / "index", checkpoint_bytes)) as database:
        for batch in range(40):
            changes = [
                some_change(chance, batch * 200 + n + 1) for n in range(chance.randrange(200))
            ]
            files = {getattr(each, "file", None) for each in [*rows.values(), *changes]}
            for change in changes:
                for key in list(rows):
                    if key == change.key or (change == Removal(key[:12], True)):
                        del rows[key]
                if isinstance(change, Row):
                    rows[change.key] = change
            database.apply(changes, unused := set())
            assert unused == files - {None, *(row.file for row in rows.values())}
            assert {row.key: row for url in URLS for row in database.rows_of(url)} == rows
            assert list(database.sizes_after(0, 1000)[1]) == list(rows)
            assert database.connect().execute("SELECT count(*) FROM responses").fetchone() == (
                len(rows),
            )


def test_no_response_passes_through_a_temporary_file(tmp_path):
    """SQLite may journal a statement of several rows there, outside the cache's folder."""
    script = """
import sys, pathlib
from proxy.store.disk.changes import Row
from proxy.store.disk.database import Database
database = Database(pathlib.Path(sys.argv[1]), 4096 * 1024)
rows = [Row(bytes([n]) * 12, 1, None, b"", b"", bytes(32 * 1024)) for n in range(40)]
for _ in range(3):
    database.apply(rows, set())
"""
    (temporary := tmp_path / "temporary").mkdir()
    os.utime(temporary, (0, 0))
    environment = {**os.environ, "SQLITE_TMPDIR": str(temporary)}
    subprocess.run([sys.executable, "-c", script, tmp_path / "index"], env=environment, check=True)
    assert temporary.stat().st_mtime == 0
