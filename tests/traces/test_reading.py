"""Logs and CSV as people have them."""

import bz2
import codecs
import gzip
import lzma

import pytest

from proxy.traces import compression
from proxy.traces.compression import zstd
from proxy.traces.errors import TraceError
from tests.support.traces import command, json_of, real_data, trace_of

REQUESTS = [("/a", 100), ("/b", 2000), ("/a", 100), ("/é", 30), ("/b", 2000)]


def squid(url, size, result="TCP_MISS/200", method="GET", elapsed=20):
    return (
        f"1.5 {elapsed:6} 192.0.2.1 {result} {size} {method} {url} - DIRECT/192.0.2.2 text/html\n"
    )


def combined(path, size, status=200, referrer="-", second=0, client="192.0.2.1"):
    when = f"17/May/2015:10:05:{second:02} +0200"
    return f'{client} - - [{when}] "GET {path} HTTP/1.1" {status} {size} "{referrer}" "A \\"B\\""\n'


CLEAN = {
    "squid": "".join(squid(*request) for request in REQUESTS),
    "combined": "".join(combined(*request) for request in REQUESTS),
    "common": "".join(combined(*request).partition(' "-"')[0] + "\n" for request in REQUESTS),
    "csv": "time,key,size\n" + "".join(f"1.5,{key},{size}\n" for key, size in REQUESTS),
}
SAVED_AS = {
    "utf-8": str.encode,
    "bom": lambda text: text.encode("utf-8-sig"),
    "utf-16": lambda text: text.encode("utf-16"),
    "utf-16-be": lambda text: codecs.BOM_UTF16_BE + text.encode("utf-16-be"),
    "utf-16 without a mark": lambda text: text.encode("utf-16-le"),
    "latin-1": lambda text: text.encode("latin-1"),
    "crlf": lambda text: text.replace("\n", "\r\n").encode(),
    "cr": lambda text: text.replace("\n", "\r").encode(),
    "no last newline": lambda text: text.rstrip().encode(),
    "empty lines": lambda text: ("\n" + text.replace("\n", "\n\n")).encode(),
    "zeros first": lambda text: bytes(100) + text.encode(),
    "gzip": lambda text: gzip.compress(text.encode()),
    "gzip without its end": lambda text: gzip.compress(text.encode())[:-4],
    "bzip2": lambda text: bz2.compress(text.encode()),
    "zstd": lambda text: zstd.compress(text.encode()),
    "zstd in frames": lambda text: b"".join(map(zstd.compress, text.encode().splitlines(True))),
    "pzstd": lambda text: b"P*M\x18\4\0\0\0size" + zstd.compress(text.encode()),
    "utf-32": lambda text: text.encode("utf-32"),
    "xz of utf-16": lambda text: lzma.compress(text.encode("utf-16")),
}
EXPECTED = [(0, 100), (1, 2000), (0, 100), (2, 30), (1, 2000)]


def read(content):
    """The requests, and the skipped lines."""
    with trace_of(content) as trace:
        keys = trace.columns["key"].read().tolist()
        skipped = {why: (t.lines, t.first_line) for why, t in trace.skipped.reasons.items()}
        return [(key, trace.sizes[key]) for key in keys], skipped


@pytest.mark.parametrize("saved_as", SAVED_AS)
@pytest.mark.parametrize("kind", CLEAN)
def test_way_of_saving_changes_nothing(kind, saved_as):
    assert read(SAVED_AS[saved_as](CLEAN[kind])) == (EXPECTED, {})


@pytest.mark.parametrize("kind", CLEAN)
@pytest.mark.parametrize("block_size", [5, 7, 64])
def test_where_blocks_end_changes_nothing(kind, block_size, monkeypatch):
    monkeypatch.setattr(compression, "BLOCK_SIZE", block_size)
    assert read(CLEAN[kind].replace("\n", "\r\n").encode("utf-16")) == (EXPECTED, {})


@pytest.mark.parametrize(
    "content",
    [
        CLEAN["csv"].replace(",", ";").replace(".", ","),
        CLEAN["csv"].replace(",", "\t"),
        CLEAN["csv"].replace(",", "|"),
        CLEAN["csv"].replace(",", ", "),
        CLEAN["csv"].replace("time,key,size", '"Time", KEY ,Size'),
        CLEAN["csv"].replace("\n", ",\n"),
        CLEAN["csv"].replace("/b", '"/b,c"').replace("100", "100.0"),
        "Traffic of May, by key\n\n" + CLEAN["csv"] + ",,\n",
        "sep=;\n" + CLEAN["csv"].replace(",", ";"),
        CLEAN["csv"].replace("1.5,/é", "\ufefftime,key,size\n1.5,/é"),
    ],
)
def test_spellings_of_csv(content):
    assert read(content) == (EXPECTED, {})


def test_keys_alone_and_bytes_that_are_not_utf_8():
    assert read(b"key\n\xe9\n\xe8\nkey\n\xe9\n") == ([(0, 1), (1, 1), (0, 1)], {})


@pytest.mark.parametrize(
    ("kind", "line", "reason"),
    [
        ("squid", squid("/a", 215, "TCP_REFRESH_HIT/304"), "304s"),
        ("squid", squid("/a", 50, "TCP_MISS/206"), "206s"),
        ("squid", squid("/a", -1), "without a size"),
        ("squid", squid("site:443", 9, "TCP_TUNNEL/200", "CONNECT"), "tunnels"),
        ("squid", squid("site:443", 9, method="CONNECT"), "tunnels"),
        ("squid", squid("/a", 9, "TCP_DENIED/403"), "denied"),
        ("squid", squid("/a", 9, method="POST"), "other than GET"),
        ("squid", squid("/search?", 9), "cut at '?'"),
        ("squid", squid("/a", 9, "TCP_MISS_ABORTED/200"), "broken off"),
        ("squid", squid("/a", 9, "UDP_HIT/000", "ICP_QUERY"), "not answered"),
        ("squid", squid("/a", 9, "TCP_NEGATIVE_HIT/404"), "errors"),
        ("squid", squid("/a", 100)[:50], "cut short"),
        ("squid", "logfile turned over\n", "not in the log's format"),
        ("combined", combined("/a", "-", 304), "304s"),
        ("combined", combined("/a", 12345).partition("345")[0], "cut short"),
        ("combined", combined("/a", 1).replace("May", "Mai"), "not in the log's format"),
        ("csv", "1.5,/a,-1\n", "without a size"),
        ("csv", "1.5,/a", "cut short"),
    ],
)
def test_line_that_is_no_request_is_skipped_and_reported(kind, line, reason):
    requests, skipped = read(CLEAN[kind] + line)
    [(named, count_and_line)] = skipped.items()
    assert (requests, reason in named) == (EXPECTED, True)
    assert count_and_line == (1, CLEAN[kind].count("\n") + 1)


@pytest.mark.parametrize(
    "result",
    ["TCP_HIT", "TCP_MEM_HIT", "TCP_CF_HIT", "TCP_REFRESH_HIT", "TCP_REFRESH_UNMODIFIED"],
)
def test_hit_in_a_log_is_a_request_but_not_a_measure_of_latency(result):
    with trace_of(squid("/a", 99, elapsed=500) + squid("/a", 101, f"{result}/200")) as trace:
        assert (trace.requests, trace.sizes.tolist(), trace.fetch_times.tolist()) == (
            2,
            [101],
            [0.5],
        )


@pytest.mark.parametrize(
    ("content", "words"),
    [
        ("", "it is empty"),
        ("\nwhat,bytes\n/a,1\n", "Line 2 is 'what,bytes'\nThe formats are: .*Squid log"),
        ("time,key\n01/02/2026 10:00,a\n", "line 2: the time '01/02/2026 10:00'"),
        ('{"level": "info", "path": "/etc"}\n', "format is not known"),
        (b"\x28\xb5\x2f\xfdnot zstd at all", "cannot be read"),
        (bytes(257) + b"ustar\0", "tar archive"),
        ("key,size\n", "no request"),
        ("key,size\na,1\nb,12 KB\n", "line 3: the size '12 KB'"),
        ("key;size\na;1.000\n", "line 2: the size '1.000'"),
        ("key,size\na,1,234\n", "line 2: it has 3 fields"),
        ("key,size\na\nb,1,2\n", "line 2: it has 1 fields"),
        ("time,key\nnoon,a\n", "line 2: the time 'noon'"),
        ("latency,key\ninf,a\n", "line 2: the latency 'inf'"),
        ("key,Key\na,b\n", "line 1 names the column 'key' twice"),
        ('key,size\n"a,1\nb,2\n', "line 2"),
        (squid("/a", 1) + "x\n" * 3, "from line 2 on"),
        (squid("/a?", 1), "holds no request"),
        (b"PK\3\4", "spreadsheet"),
        (b"\x1f\x8bnot gzip at all", "cannot be read"),
        ("key\n" + "x" * 2_000_000, "line 2 is over"),
    ],
    ids=lambda value: repr(value)[:30],
)
def test_mistakes_name_their_line_and_cause(content, words):
    with pytest.raises(TraceError, match=words):
        trace_of(content)


def test_links_of_a_server_log_and_their_active_times():
    lines = [
        combined("/page", 1, second=0),
        combined("/page", 1, second=5, client="192.0.2.9"),
        combined("/next", 1, referrer="https://own.test/page#top", second=10),
        combined("/next", 1, referrer="http://own.test/page", second=25, client="192.0.2.9"),
        combined("/", 1, referrer="http://other.test/"),
    ]
    assert json_of("fit", "-", stdin="".join(lines))["links"] == [
        {"referrer": "/page", "key": "/next", "requests": 2, "active_time": 15.0},
        {"referrer": "http://other.test/", "key": "/", "requests": 1, "active_time": None},
    ]


def test_control_codes_in_keys_do_not_reach_the_terminal():
    shown = command("fit", "-", stdin=b"key,referrer\n\x1b[2Ja\xff,b\n").stdout
    assert "b -> \\x1b[2Ja\\udcff" in shown


@pytest.mark.parametrize(
    ("name", "lines", "requests"), [("squid-native", 178, 65), ("apache-combined", 300, 285)]
)
def test_real_logs(name, lines, requests):
    found, skipped = read(real_data(f"logs/{name}.log").read_bytes())
    assert (len(found), sum(count for count, _ in skipped.values())) == (requests, lines - requests)
    assert "not in the log's format" not in skipped
