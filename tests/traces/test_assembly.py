"""The order of requests and files, and transfers that broke off unmarked."""

import gzip
from itertools import permutations

import pytest

from proxy.traces.column import CHUNK
from proxy.traces.skipped import SEEMS_BROKEN_OFF
from tests.support.fuzz_logs import START, Request, log_of
from tests.support.traces import command, requests_of, skipped_of, trace_of, trace_of_files

MB = 1_000_000


def log_at(*seconds, kind="combined"):
    """Each request's size is its second, so that sizes show the order."""
    return log_of(kind, [Request(f"/{second}", second, second) for second in seconds])


def sizes_of(trace):
    return [size for _, size in requests_of(trace)]


@pytest.mark.parametrize("kind", ["squid", "iis", "csv"])
@pytest.mark.parametrize(
    ("seconds", "order", "warning"),
    [
        ([4, 3, 2, 1], [1, 2, 3, 4], "newest first"),
        ([900, 601, 602, 300, 1], [1, 300, 602, 601, 900], "newest first"),
        ([701, 702, 703, 1, 2, 3], [1, 2, 3, 701, 702, 703], "were sorted"),
        ([3, 2, 1, 6, 5, 4, 9000], [3, 2, 1, 6, 5, 4, 9000], None),
    ],
)
def test_order_within_a_file(kind, seconds, order, warning):
    trace = trace_of(log_at(*seconds, kind=kind))
    warnings = trace.sources[0].warnings
    assert sizes_of(trace) == order
    assert [warning in text for text in warnings] == [True] * bool(warning)


def test_newest_first_reverses_the_requests_of_one_second_too():
    assert sizes_of(trace_of("time,key,size\n2,a,4\n2,b,3\n1,c,2\n1,d,1\n")) == [1, 2, 3, 4]


def test_clock_that_starts_again_is_not_sorted_by():
    trace = trace_of("time,key,size\n0,a,1\n500,b,2\n0,c,3\n500,d,4\n")
    assert (sizes_of(trace), "as it stands" in trace.sources[0].warnings[0]) == ([1, 2, 3, 4], True)


def test_files_are_replayed_oldest_first_whatever_their_names_and_formats():
    files = {
        "a": log_at(9, 8, kind="caddy"),
        "b": log_at(1, 3, 5, kind="squid"),
        "c": log_at(2, 4, 6),
        "d": "",
    }
    for order in permutations(files):
        trace = trace_of_files({name: files[name] for name in order})
        assert requests_of(trace) == [(f"http://a.test/{n}", n) for n in (1, 2, 3, 4, 5, 6, 8, 9)]
        assert [each.name for each in trace.sources if "merged" in str(each.warnings)] == ["b", "c"]


def test_files_without_times_go_by_their_rotation_and_then_as_given():
    sizes = {"z": 4, "t.1": 3, "t.10.gz": 1, "t.2.gz": 2, "t": 5}
    trace = trace_of_files({name: f"key,size\na,{size}\n" for name, size in sizes.items()})
    assert sizes_of(trace) == [1, 2, 3, 4, 5]


def test_command_takes_mixed_compression_and_leaves_out_a_copy(tmp_path):
    (tmp_path / "log").write_text(log_at(8, 9) + "torn\n")
    (tmp_path / "log.1").write_text(log_at(1, 2))
    (tmp_path / "log.1.gz").write_bytes(gzip.compress(log_at(1, 2).encode()))
    said = command("fit", *sorted(tmp_path.iterdir())).stderr.replace(f"{tmp_path}/", "")
    assert "with 4 requests for 4 objects" in said
    assert "log.1.gz: it is a copy of log.1" in said
    assert "(line 3 of log)" in said


def test_error_names_its_file(tmp_path):
    (tmp_path / "notes").write_text("Buy milk\n")
    result = command("simulate", "-", tmp_path / "notes", stdin=log_at(1))
    assert (result.exit_code, "notes: its format is not known" in result.stderr) == (2, True)


@pytest.mark.parametrize(
    ("sizes", "aborted"),
    [
        ([50 * MB, MB, 50 * MB], [MB]),
        ([MB, 50 * MB], [MB]),
        ([50 * MB, 40 * MB], [40 * MB]),
        ([50 * MB, MB, MB, 50 * MB], [MB, MB]),
        ([2 * MB, 8 * 65536, 8 * 65536, 2 * MB], [8 * 65536] * 2),
        ([300_000, 20_000, 300_000], [20_000]),
        pytest.param([50 * MB, MB, MB, MB], [], id="it shrank"),
        pytest.param([MB, MB, 50 * MB], [], id="it grew"),
        pytest.param([2 * MB, 500_000, 2 * MB, 500_020, 2 * MB], [], id="compressed for some"),
        pytest.param([300_000, 90_000, 200_000], [], id="a page that varies"),
        pytest.param([5000, 200, 5000], [], id="too small to break off"),
    ],
)
def test_short_transfers(sizes, aborted):
    trace = trace_of(log_of("combined", [Request(size=size) for size in sizes]))
    assert sizes_of(trace) == [size for size in sizes if size not in aborted]
    assert skipped_of(trace).get(SEEMS_BROKEN_OFF, (0, 0)) == (len(aborted), sum(aborted))


@pytest.mark.parametrize("kind", ["squid", "haproxy", "envoy", "csv", "triples"])
def test_short_transfer_counts_where_an_abort_would_have_been_marked(kind):
    sizes = [50 * MB, MB, 50 * MB]
    assert sizes_of(trace_of(log_of(kind, [Request(size=size) for size in sizes]))) == sizes


def test_columns_stay_in_step_across_chunks():
    sizes = [2 * MB] * (CHUNK + 9)
    sizes[5], sizes[CHUNK + 5] = 7, 9000
    rows = [f"{START + place},/a,200,{size}\n" for place, size in enumerate(sizes)]
    with trace_of("time,url,status,size\n" + "".join(reversed(rows))) as trace:
        seconds = (trace.columns["time"].read() - START).tolist()
    assert seconds == [place for place, size in enumerate(sizes) if size == 2 * MB]
