import io
import json
from pathlib import Path

import numpy as np
import pytest
from click.testing import CliRunner

from proxy.cli import main
from proxy.model.generator import generate
from proxy.policies.spec import parse_policy
from proxy.traces.reader import read_trace, read_traces
from proxy.traces.simulator import Simulator
from proxy.traces.synthetic import build_workload, write_trace
from proxy.tuning.rows import COLUMNS, NO_REFERRER

_SHARED = Path(__file__).parents[3] / "shared"


def real_data(name):
    if not (_SHARED / name).exists():
        pytest.skip(f"{name} is real data, which is not shipped: put it in ../shared")
    return _SHARED / name


def trace_of(content):
    return read_trace(io.BytesIO(content.encode() if isinstance(content, str) else content))


def trace_of_files(contents):
    return read_traces((name, io.BytesIO(text.encode())) for name, text in contents.items())


def requests_of(trace):
    """Each one's key and own size. Closes the trace."""
    with trace:
        keys, sizes = (trace.columns[name].read().tolist() for name in ("key", "size"))
        return [(trace.names[key], size) for key, size in zip(keys, sizes, strict=True)]


def skipped_of(trace):
    return {why: (tally.lines, tally.bytes) for why, tally in trace.skipped.reasons.items()}


def generated(seed=1, fit=None, **parameters):
    text = io.StringIO()
    write_trace(*build_workload(parameters, fit), rate=100, seed=seed, file=text)
    return text.getvalue()


def keys_of(**parameters):
    chunks = generate(*build_workload(parameters, None), np.random.default_rng(1))
    return [key for keys, *_ in chunks for key in keys.tolist()]


def rows_of(keys, sizes=1):
    rows = np.zeros(len(keys), COLUMNS)
    rows["key"], rows["size"], rows["referrer"] = keys, sizes, NO_REFERRER
    return rows


def ratios(trace, policy, capacity, **options):
    return Simulator(trace, **options).run(parse_policy(policy), capacity)


def command(*arguments, stdin=None):
    return CliRunner().invoke(main, list(map(str, arguments)), input=stdin, catch_exceptions=False)


def json_of(*arguments, stdin=None):
    result = command(*arguments, "--json", stdin=stdin)
    assert result.exit_code == 0, result.stderr
    return json.loads(result.stdout)
