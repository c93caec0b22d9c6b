"""`simulate`, `fit` and `generate`."""

import csv
import io
import os
import pty
import subprocess
from collections import Counter
from itertools import pairwise

import pytest

from tests.real.conftest import COMMAND
from tests.support.policies import LIVE_POLICIES
from tests.support.traces import command, generated, json_of

TRACE = "key,size,latency\na,100,1\nb,300,3\na,100,2\nb,300,4\nc,600,10\n"


def rows_of(*flags):
    return list(csv.DictReader(io.StringIO(command("generate", *flags).stdout)))


def test_json_has_each_policy_and_size_as_typed():
    flags = ("--policy", "LRU", "--policy", "belady", "--size", "39.99%", "--size", "0.4kB")
    rows = json_of("simulate", "-", *flags, stdin=TRACE)
    infinite = {"hit_ratio": 0.4, "byte_hit_ratio": 400 / 1400, "latency_reduction": 0.3}
    infinite["log_byte_saving"] = pytest.approx(400 / 1400)
    assert rows[1] == {
        "policy": "LRU",
        "size": "0.4kB",
        "capacity": 400,
        "requests": 5,
        "tuned_to": None,
        "log_bytes": 1400,
        "period": None,
        **infinite,
        **{f"infinite_{name}": ratio for name, ratio in infinite.items()},
    }
    assert [(row["policy"], row["capacity"], row["hit_ratio"]) for row in rows[::2]] == [
        ("LRU", 399, 0),
        ("belady", 399, 0),
    ]


@pytest.mark.parametrize(
    ("flags", "requests", "hit_ratio"),
    [(["--warm-up", "40%"], 3, 2 / 3), (["--warm-up", 3], 2, 0.5), (["--overhead", 1], 5, 0)],
)
def test_warm_up_and_overhead(flags, requests, hit_ratio):
    [row] = json_of("simulate", "-", "--policy", "lru", "--size", 400, *flags, stdin=TRACE)
    assert (row["requests"], row["hit_ratio"]) == (requests, hit_ratio)


def test_every_policy_runs_and_none_beats_belady_on_equal_sizes():
    policies = [*LIVE_POLICIES, "belady"]
    flags = [word for policy in policies for word in ("--policy", policy)]
    trace = generated(requests=5000, objects=500, links=0.2)
    *rows, belady = json_of("simulate", "-", "--size", 50, *flags, stdin=trace)
    assert [r["policy"] for r in rows if not 0.1 < r["hit_ratio"] < belady["hit_ratio"]] == []
    assert belady["latency_reduction"] is None


def test_belady_on_the_textbook_string():
    trace = "key\n" + "\n".join("70120304230321201701")
    [row] = json_of("simulate", "-", "--policy", "belady", "--size", 3, stdin=trace)
    assert row["hit_ratio"] == 11 / 20


def test_latencies_steer_a_cost_aware_policy():
    lines = [
        f"http://{host}/{n},100,{s}\n"
        for n in range(20)
        for host, s in [("far", 9), ("near", 0.01)]
    ]
    flags = ("--policy", "gd-hyb", "--policy", "gdsf", "--size", "55%")
    aware, blind = json_of(
        "simulate", "-", *flags, stdin="key,size,latency\n" + "".join(lines * 10)
    )
    assert aware["latency_reduction"] > 0.85 > 0.6 > blind["latency_reduction"]


@pytest.mark.parametrize(("objective", "policy"), [("hits", "gdsf"), ("bytes", "lfu")])
def test_table_ends_in_a_command_that_the_proxy_accepts(objective, policy):
    flags = ("--policy", "lfu", "--policy", "gdsf", "--policy", "belady", "--size", "5%")
    trace = generated(requests=20_000, objects=2000, beta=1, zipf=0.8, median_size=50_000)
    shown = command("simulate", "-", *flags, "--objective", objective, stdin=trace).stdout
    *_, last = shown.splitlines()
    assert (last.split()[:4], "infinite" in shown) == (
        ["gammaproxy", "serve", "--policy", policy],
        True,
    )
    assert command("check", *last.split()[2:]).exit_code == 0


@pytest.mark.parametrize("name", ["simulate", "fit"])
@pytest.mark.parametrize("trace", ["key\na\n", TRACE, generated(requests=3000)], ids=len)
def test_plot_is_written(name, trace, tmp_path):
    json_of(name, "-", "--plot", tmp_path / "plot.png", stdin=trace)
    assert (tmp_path / "plot.png").read_bytes().startswith(b"\x89PNG")


def test_progress_is_shown_on_a_terminal_and_never_on_stdout(tmp_path):
    (tmp_path / "trace.csv").write_text(TRACE)
    screen, terminal = pty.openpty()
    arguments = [COMMAND, "simulate", tmp_path / "trace.csv", "--json", "--policy", "lru"]
    result = subprocess.run(arguments, stdout=subprocess.PIPE, stderr=terminal, check=True)
    os.close(terminal)
    shown = b""
    with os.fdopen(screen, "rb", buffering=0) as file:
        while b"Replaying" not in shown:
            shown += file.read(4096)
    assert (b"Reading" in shown, result.stdout[:1]) == (True, b"[")


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        (["simulate", "/no/such/file"], "No such file"),
        (["fit", "-", "/"], "/: Is a directory; name the files"),
        (["simulate", "-", "--policy", "gdfs"], "did you mean 'gds"),
        (["simulate", "-", "--size", "5 percent"], "like 2GiB"),
        (["simulate", "-", "--warm-up", "-1"], "like 10000"),
        (["simulate", "-", "--warm-up", "5"], "leaves none"),
        (["fit", "-", "--plot", "plot.doc"], "must end in .png"),
        (["generate", "--beta", "nan"], "--beta"),
        (["generate", "--beta", "0.3", "--links", "0.4"], "--links cannot be above β"),
        (["generate", "--from", "-"], "fit TRACE --json"),
    ],
)
def test_wrong_usage_is_one_message(arguments, words):
    result = command(*arguments, stdin=TRACE)
    assert (result.exit_code, result.stdout, words in result.stderr) == (2, "", True)


@pytest.mark.parametrize(("suffix", "magic"), [("gz", b"\x1f\x8b"), ("zst", b"\x28\xb5")])
def test_generated_file_is_seeded_and_reads_back(suffix, magic, tmp_path):
    assert (
        rows_of("--requests", 99)
        == rows_of("--requests", 99)
        != rows_of("--requests", 99, "--seed", 2)
    )
    command("generate", "--requests", 40_000, "-o", path := tmp_path / f"trace.csv.{suffix}")
    assert (json_of("fit", path)["requests"], path.read_bytes()[:2]) == (40_000, magic)


def test_sizes_are_log_normal_and_fixed_for_each_key():
    trace = generated(requests=30_000, one_timers=0.2, median_size=8000, size_sigma=1.2)
    rows, fit = list(csv.DictReader(io.StringIO(trace))), json_of("fit", "-", stdin=trace)
    assert len({(row["key"], row["size"]) for row in rows}) == fit["distinct"]
    assert (fit["median_size"], fit["size_sigma"]) == pytest.approx((8000, 1.2), rel=0.05)


def test_links_lead_from_the_request_before_to_a_few_neighbours():
    rows = rows_of("--requests", 20_000, "--objects", 50, "--links", 0.3)
    linked = [(before, row) for before, row in pairwise(rows) if row["referrer"]]
    assert len(linked) == pytest.approx(6000, rel=0.05)
    assert all(row["referrer"] == before["key"] for before, row in linked)
    assert len({(row["referrer"], row["key"]) for _, row in linked}) <= 50 * 4


@pytest.mark.parametrize(("drift", "in_common"), [(0, range(8, 11)), (3, range(4))])
def test_drift_changes_what_is_popular(drift, in_common):
    keys = [row["key"] for row in rows_of("--zipf", 1, "--beta", 1, "--drift", drift)]
    first, last = (dict(Counter(part).most_common(10)) for part in (keys[:9000], keys[-9000:]))
    assert len(first.keys() & last.keys()) in in_common
