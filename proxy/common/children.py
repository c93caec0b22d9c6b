"""Starts another module of this package as a child process."""

import os
import subprocess
import sys
from typing import Any


def start_module(name: str, connection: int, **options: Any) -> "subprocess.Popen[bytes]":
    """`connection` becomes its standard input. This blocks."""
    # The same modules as here, and none from the working folder unless these came from it.
    path = os.pathsep.join(filter(None, sys.path))
    return subprocess.Popen(
        [sys.executable, "-P", "-m", name],
        stdin=connection,
        stdout=subprocess.DEVNULL,
        env={**os.environ, "PYTHONPATH": path, "OPENBLAS_NUM_THREADS": "1"},
        **options,
    )
