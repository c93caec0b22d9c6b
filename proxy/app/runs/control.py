"""How `run` asks the process that owns a cache folder for a port: lines of JSON on a Unix socket.

    run     {"version": 1, "settings": {...}, "inherited": {...}, "roots": PEM}
    owner   {"url": ..., "ca": PEM, "ignored": [...]}, or {"error": ..., "busy": true or false}
    owner   any number of {"log": ...} and {"warning": ...}
    run     ends its side when the command has ended
    owner   {"summary": {...}, "tunnels": {HOST: BYTES}}, and ends its side once nothing is left

`settings` are those that the user gave, and `inherited` those from proxy variables, which yield
to the owner's. The socket is in a folder that only its user can enter.

A command with `--cache-dir` sends an errand instead, under a version that an older owner refuses:

    command {"version": 3, "errand": {KIND: {...}}}, with a kind that `errands` knows
    owner   for "lines", any number of {"url": ...}
    owner   {"result": {...}}, or {"error": ..., "busy": false, "mistake": true or false}
"""

import json
import os
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

VERSION = 1
ERRAND_VERSION = 3
MAX_MESSAGE = 16 * 1024 * 1024
# These belong to the store, which all runs share, so the process that opens it settles them.
SHARED_SETTINGS = (
    *("memory", "disk", "cache_dir", "policy", "objective", "tuning"),
    *("collapse_timeout", "abandon_timeout", "max_variants", "min_free"),
)
_NAME = "control"

Message = dict[str, Any]


def encode(**message: object) -> bytes:
    return json.dumps(message).encode() + b"\n"


@contextmanager
def socket_path(cache_dir: Path) -> Iterator[str]:
    """Raises OSError. Through a descriptor where it can be, since it may have only 107 bytes."""
    folder = cache_dir / "store"
    descriptor = os.open(folder, os.O_RDONLY | os.O_DIRECTORY)
    try:
        short = Path(f"/proc/self/fd/{descriptor}")
        yield str((short if short.is_dir() else folder) / _NAME)
    finally:
        os.close(descriptor)
