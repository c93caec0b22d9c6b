"""The tuner's own process. It answers each batch of rows on its standard input with a report."""

import os
import time
from contextlib import suppress
from multiprocessing.connection import Connection
from typing import Any

# On a core that the proxy saturates, this leaves the tuner about 3%.
NICENESS = 15


def main(proxy: "Connection[Any, Any]") -> None:
    # Only now, so that the import gives way to the proxy too.
    import numpy as np

    from proxy.tuning.rows import COLUMNS
    from proxy.tuning.tuner import Tuner

    search, setting, capacity = proxy.recv()
    tuner = Tuner(search, setting, capacity, estimates=True)
    while True:
        rows, tuner.affordable_share = proxy.recv()
        tuner.observe(np.frombuffer(rows, COLUMNS))
        proxy.send((tuner.report(), time.process_time()))


if __name__ == "__main__":
    with suppress(OSError):
        os.nice(NICENESS)
    # It ends with the proxy, however that ends.
    with suppress(EOFError, ConnectionError):
        main(Connection(0))
