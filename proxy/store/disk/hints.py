"""Files that are replaced whole, and ignored if they cannot be read. All of this blocks."""

import os
from collections.abc import Sequence
from pathlib import Path

from xxhash import xxh3_64

from proxy.store.disk.folder import create_private

ORDER_FORMAT = b"gammaproxy order 1\n"
TUNING_FORMAT = b"gammaproxy tuning 1\n"
_CHECKSUM_SIZE = 8


def write_hint(path: Path, first_line: bytes, pieces: Sequence[bytes]) -> None:
    """Raises OSError."""
    new, checksum = path.with_suffix(".new"), xxh3_64()
    try:
        with os.fdopen(create_private(new), "wb") as file:
            for piece in (first_line, *pieces):
                checksum.update(piece)
                file.write(piece)
            file.write(checksum.digest())
        new.replace(path)
    finally:
        new.unlink(missing_ok=True)


def read_hint(path: Path, first_line: bytes) -> bytes:
    """Empty if it is missing, damaged or of another format."""
    try:
        content = path.read_bytes()
    except OSError:
        return b""
    whole = content.endswith(xxh3_64(memoryview(content)[:-_CHECKSUM_SIZE]).digest())
    is_known = whole and content.startswith(first_line)
    return content[len(first_line) : -_CHECKSUM_SIZE] if is_known else b""
