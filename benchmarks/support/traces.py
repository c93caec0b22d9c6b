"""The papers' synthetic workloads, and the cache sizes at which real traces are replayed."""

import tempfile
from contextlib import contextmanager

from proxy.traces.reader import read_trace
from proxy.traces.synthetic import build_workload, write_trace

BETAS = (0.5, 0.75, 0.95)
# In percent of a trace's bytes.
SHARES = ("0.5", "5", "10", "20")


@contextmanager
def generated(**parameters):
    with tempfile.TemporaryFile("w+") as file:
        write_trace(*build_workload(parameters, None), rate=100, seed=1, file=file)
        file.seek(0)
        with read_trace(file.buffer) as trace:
            yield trace
