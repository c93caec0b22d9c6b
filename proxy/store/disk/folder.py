"""The store's folder: its layout, its privacy, and the lock on it. All of this blocks."""

import fcntl
import os
import re
import secrets
from collections.abc import Iterable, Iterator
from contextlib import suppress
from itertools import islice
from pathlib import Path

_BODY_NAME = re.compile(r"[0-9a-f]{32}")


class FolderRefusedError(Exception):
    """The folder must be left alone. The message names the cause and the fix."""


class FolderBusyError(FolderRefusedError):
    """Another process has it."""


class Folder:
    def __init__(self, cache_dir: Path) -> None:
        """Makes and locks it. Raises OSError or FolderRefusedError."""
        self.path = cache_dir / "store"
        self.index = self.path / "index.sqlite"
        self.order = self.path / "order"
        self.tuning = self.path / "tuning"
        self.bodies = self.path / "bodies"
        self._lock = self._make_and_lock()

    def retake(self) -> None:
        """After someone has deleted it, or what was in it. Raises as the constructor does."""
        if not (self.path.exists() and os.path.samestat(self.path.stat(), os.fstat(self._lock))):
            lock = self._make_and_lock()
            self.unlock()
            self._lock = lock
        self.prepare()

    def prepare(self) -> None:
        # Unpacking an archive of it, as CI caches do, may have widened the mode.
        self.path.chmod(0o700)
        self.bodies.mkdir(0o700, exist_ok=True)

    def unlock(self) -> None:
        os.close(self._lock)

    def new_body(self) -> Path:
        return self.bodies / secrets.token_hex(16)

    def body_names(self, batch_size: int) -> Iterator[list[str]]:
        with suppress(OSError), os.scandir(self.bodies) as files:
            while batch := list(islice(files, batch_size)):
                yield [file.name for file in batch]

    def delete_bodies(self, names: Iterable[object]) -> None:
        """Names from a damaged index cannot lead to any file that is not a body."""
        for name in names:
            if isinstance(name, str) and _BODY_NAME.fullmatch(name):
                with suppress(OSError):
                    (self.bodies / name).unlink()

    def _make_and_lock(self) -> int:
        cache_dir = self.path.parent
        cache_dir.mkdir(0o700, parents=True, exist_ok=True)
        self.path.mkdir(0o700, exist_ok=True)
        # A lock on the folder itself writes nothing, and ends with the process.
        lock = os.open(self.path, os.O_RDONLY | os.O_DIRECTORY)
        try:
            fcntl.flock(lock, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except OSError as error:
            os.close(lock)
            if isinstance(error, BlockingIOError):
                raise FolderBusyError(
                    f"another gammaproxy is using {cache_dir}. Stop it, choose another folder "
                    "with --cache-dir, or keep to memory with --disk 0."
                ) from None
            raise
        return lock


def create_private(path: Path) -> int:
    """A descriptor for a new, empty file that only this user can read."""
    flags = os.O_RDWR | os.O_CREAT | os.O_TRUNC
    try:
        return os.open(path, flags, 0o600)
    except FileNotFoundError:
        # Someone has cleared the cache by deleting its folder.
        for folder in (path.parent.parent, path.parent):
            folder.mkdir(0o700, parents=True, exist_ok=True)
        return os.open(path, flags, 0o600)
