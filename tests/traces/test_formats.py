"""Each format, and its variations."""

import json

import pytest

from proxy.traces import compression
from proxy.traces.errors import TraceError
from proxy.traces.formats.times import parse_time
from proxy.traces.skipped import BROKEN_OFF, CUT_LAST_LINE, NO_RANGE, NO_SIZE, OTHER_MESSAGE
from tests.support.fuzz_logs import START, TEMPLATES, Request, line_of, log_of, oracle_general
from tests.support.traces import requests_of, skipped_of, trace_of

A = "http://a.test/a"
REQUESTS = [Request(), Request("/a?v=2", 20_000, 1), Request(second=60)]
EXPECTED = [(A, 5000), (f"{A}?v=2", 20_000), (A, 5000)]
LOGS = [kind for kind in TEMPLATES if kind not in ("csv", "triples")]
WITH_RANGES = ["lancache", "haproxy", "iis", "cloudfront", "caddy", "nginx", "traefik", "csv log"]


@pytest.mark.parametrize("kind", TEMPLATES)
def test_keys_sizes_times_and_latencies(kind):
    trace = trace_of(log_of(kind, REQUESTS))
    assert (requests_of(trace), skipped_of(trace)) == (EXPECTED, {})
    assert trace.period == (START, START + 60)
    if kind not in ("combined", "lancache", "triples"):
        assert trace.fetch_times.tolist() == pytest.approx([0.25, 0.25])


@pytest.mark.parametrize("kind", LOGS)
def test_what_is_no_request_is_counted_with_its_bytes(kind):
    others = [Request(size=300, method="POST"), Request(size=150, status=404), Request(status=206)]
    trace = trace_of(log_of(kind, others + REQUESTS))
    assert (requests_of(trace), trace.log_bytes) == (EXPECTED, 35_450)
    assert skipped_of(trace)[NO_RANGE] == (1, 5000)


@pytest.mark.parametrize("kind", WITH_RANGES)
def test_each_range_is_an_object(kind):
    parts = [Request(size=10, status=206, part=f"bytes={n}-{n + 9}") for n in (0, 10, 0)]
    keys = [key for key, _ in requests_of(trace_of(log_of(kind, [*parts, Request(part="0-9")])))]
    assert keys == [f"{A} bytes=0-9", f"{A} bytes=10-19", f"{A} bytes=0-9", A]


@pytest.mark.parametrize(
    ("field", "key"), [('"Range":["bytes=0-"]', A), ('"Range":["bytes=-5"]', f"{A} bytes=-5")]
)
def test_open_ranges(field, key):
    line = line_of("caddy", Request(status=206)).replace('"Range":["-"]', field)
    assert requests_of(trace_of(line)) == [(key, 5000)]


@pytest.mark.parametrize(
    ("kind", "usual", "broken"),
    [
        ("haproxy", "----", "CD--"),
        ("envoy", "200 -", "200 DC"),
        ("istio", "200 -", "200 UC,URX"),
        ("envoy json", '"user_agent":null', '"response_flags":"DC"'),
        ("iis", "200 0", "200 64"),
        ("cloudfront", "Miss", "Error"),
        ("caddy", '"size"', '"resp_headers":{"Content-Length":["5001"]},"size"'),
        ("caddy", ":200", ':206,"resp_headers":{"Content-Range":["bytes 0-5000/9000"]}'),
        ("combined", '"curl/8"', '"curl/8" TCP_MISS_ABORTED:HIER_DIRECT'),
    ],
)
def test_marks_of_a_transfer_that_broke_off(kind, usual, broken):
    trace = trace_of(log_of(kind, REQUESTS) + line_of(kind, Request()).replace(usual, broken))
    assert (requests_of(trace), skipped_of(trace)) == (EXPECTED, {BROKEN_OFF: (1, 5000)})


@pytest.mark.parametrize("kind", ["squid", "combined", "haproxy", "caddy"])
@pytest.mark.parametrize(
    "prefix",
    [
        "Mar  2 10:00:00 gate squid[812]: ",
        "Mär 02 10:00:00 gate (squid-1): ",
        "<134>Mar  2 10:00:00 squid[812]: ",
        "Mar  2 10:00:00 gate local4.info squid[812]: ",
        "2026-03-02T10:00:00.123456+01:00 gate squid[812]: ",
        "Mon 2026-03-02 10:00:00 CET gate squid.service[812]: ",
        "1772445600.000123 gate squid[812]: ",
        "[  812.000123] gate squid[812]: ",
        '<134>1 2026-03-02T10:00:00Z gate squid 812 - [meta sequenceId="1"] ',
        "2026-03-02T10:00:00.123456789Z stdout F ",
        "proxy-1  | ",
        "Mon Mar  2 10:00:00 2026 daemon.info squid[812]: ",
        "[pod/gate/proxy] ",
        "2026/03/02 10:00:00.123\t\x1b[34mINFO\x1b[0m\thttp.log.access\thandled request\t",
        "MESSAGE",
        "log",
    ],
)
def test_log_behind_a_prefix_among_other_messages(kind, prefix):
    lines = ["Started a session\n"] * 120 + log_of(kind, REQUESTS).splitlines(True)
    lines = [json.dumps({prefix: t}) + "\n" if prefix.isalpha() else prefix + t for t in lines]
    trace = trace_of("".join(lines))
    assert (requests_of(trace), skipped_of(trace)) == (EXPECTED, {OTHER_MESSAGE: (120, 0)})


@pytest.mark.parametrize(
    "date",
    [
        "02/Mar/2026:11:00:00 +0100",
        "[02/Mar/2026:10:00:00 +0000]",
        "02/Mar/2026:10:00:00 +0000.000",
        "2026-03-02 10:00:00",
        "2026-03-02T05:00:00.000-05:00",
        "2026-03-02 11:00:00 +0100",
        "2026/03/02 10:00:00.000",
        "02.03.2026 10:00:00",
        "Mon Mar  2 10:00:00 2026",
        "Mon Mar  2 10:00:00 CET 2026",
        "2026-03-02 11:00:00 +0100 CET",
        "02/Mar/2026-10:00:00",
        "Mon, 02 Mar 2026 10:00:00 GMT",
        f"{START}000",
        f"{START}000000000",
    ],
)
def test_spellings_of_a_time(date):
    with trace_of(line_of("squid", Request()).replace(f"{START}.000", date)) as trace:
        assert (parse_time(date), trace.period, trace.names) == (START, (START, START), [A])


@pytest.mark.parametrize(
    ("middle", "key"),
    [
        ("/a front desk", A),
        ("/a CORP/front desk", A),
        ("/a.js front.desk two", f"{A}.js"),
        ("/a the front desk", A),
        ("/a mary.ann lee", A),
        ("/a b -", f"{A} b"),
        ("/a b c/d -", f"{A} b c/d"),
        ("/a b.pdf desk", f"{A} b.pdf"),
    ],
)
@pytest.mark.parametrize("end", ["", "; charset=utf-8", " [Host: a.test] [HTTP/1.1 200 OK]"])
def test_spaces_in_a_squid_line(middle, key, end):
    line = line_of("squid", Request()).replace("/a -", middle).replace("\n", f"{end}\n")
    assert requests_of(trace_of(line)) == [(key, 5000)]


@pytest.mark.parametrize(
    ("start", "key"),
    [
        ("A.test:443 192.0.2.1 - -", A),
        ("a.test 2001:db8::1 - front desk", A),
        ('"a.test" 192.0.2.1 - ""', A),
        ("192.0.2.1 a.test -", A),
        ("192.0.2.1 - - a.test", A),
        ("intranet client.test - -", "http://intranet/a"),
        ("[::1]:80 ::1 - -", "http://[::1]/a"),
        ("client.test - front desk", "/a"),
        ("2001:db8::1 - front desk", "/a"),
        ("192.0.2.1, 192.0.2.2 - -", "/a"),
        ("192.0.2.1 192.0.2.2 - -", "/a"),
    ],
)
def test_what_stands_before_the_date_of_a_common_log(start, key):
    line = line_of("combined", Request()).replace("a.test 192.0.2.1 - -", start)
    assert requests_of(trace_of(line)) == [(key, 5000)]


def combined_with(end):
    line = line_of("combined", Request()).replace("a.test 192.0.2.1 - -", "192.0.2.1 - mary.ann")
    return line.replace(' "-" "curl/8"', end)


@pytest.mark.parametrize(
    ("end", "key"),
    [
        (' "-" "curl/8" a.test', A),
        (' "-" "curl/8" "A.test:443"', A),
        (" a.test", A),
        (' "http://b.test/" "b \\" b.test" "192.0.2.2, 192.0.2.3" "a.test" 0.250 HIT TLSv1.3', A),
        (' "-" "curl/8" "-" "a.test" sn="b.test" ua="192.0.2.9:80"', A),
        (' "-" "curl/8" a.test a.test:80 mary.ann', A),
        (' "-" "curl/8" b.test hostname=c.test host="a.test"', A),
        (' "-" "curl/8" "host=a.test"', A),
        (' "-" "curl/8" vhost:intranet', "http://intranet/a"),
        (' "-" "curl/8" localhost:8080', "http://localhost/a"),
        (' "-" "b.test"', "/a"),
        (' "-" "curl/8" "-"', "/a"),
        (' "-" "curl/8" "192.0.2.2" https HIT f3a9c2e17b upstream=b.test host=-', "/a"),
        (' "-" "curl/8" "from b.test" "http://b.test" mary.ann', "/a"),
    ],
)
def test_virtual_host_at_the_end_of_a_common_log(end, key):
    trace = trace_of(combined_with(end))
    [source] = trace.sources
    assert (requests_of(trace), source.warnings) == ([(key, 5000)], [])
    assert ("the host from the end" in source.columns) == (key != "/a")


@pytest.mark.parametrize(
    ("added", "named"), [("a.test b.test", "'a.test' or 'b.test'"), ('"wiki"', "'wiki'")]
)
def test_what_may_be_a_virtual_host_draws_a_warning(added, named):
    trace = trace_of(combined_with(f' "-" "curl/8" {added}') * 2)
    [warning] = trace.sources[0].warnings
    assert warning.startswith(f"{named} at the end of a line may be a virtual host")
    assert requests_of(trace) == [("/a", 5000)] * 2


def test_virtual_host_before_the_date_wins():
    assert requests_of(trace_of(line_of("combined", Request())[:-1] + " b.test\n")) == [(A, 5000)]


def test_w3c_fields_may_change_and_be_quoted():
    more = '#Fields: sc-bytes cs(User-Agent) cs-uri\n7 "a b" http://a.test/c\n'
    found = requests_of(trace_of(log_of("iis", REQUESTS) + more))
    assert found == [*EXPECTED, ("http://a.test/c", 7)]


def test_json_among_other_messages_and_with_the_escapes_of_nginx():
    log = log_of("nginx", REQUESTS).encode().replace(b'"host"', b'"agent":"\\x22\xff\\\\x","host"')
    trace = trace_of(b'{"msg":"serving","file":"/etc/Caddyfile"}\n' + log)
    assert (requests_of(trace), skipped_of(trace)) == (EXPECTED, {OTHER_MESSAGE: (1, 0)})


@pytest.mark.parametrize("header", ["", "time id size\n", "# a comment\n"])
def test_triples_with_more_columns(header):
    assert requests_of(trace_of(f"{header}1 7 50 3\n2\t8\t20\t-1\n")) == [("7", 50), ("8", 20)]


def test_oracle_general_across_blocks(monkeypatch):
    monkeypatch.setattr(compression, "BLOCK_SIZE", 50)
    records = [(1, 2**64 - 1, 50, 4), (2, 8, 0, -1), (3, 9, 20, 2**63 - 1), (4, 2**64 - 1, 50, -1)]
    trace = trace_of(compression.zstd.compress(oracle_general(records) + b"cut"))
    assert requests_of(trace) == [(str(2**64 - 1), 50), ("9", 20), (str(2**64 - 1), 50)]
    assert (trace.period, skipped_of(trace)) == ((1, 4), {NO_SIZE: (1, 0), CUT_LAST_LINE: (1, 0)})


@pytest.mark.parametrize(
    "date",
    ["[Mon Mar  2 10:00:00 2026]", "Mon Mar  2 10:00:00 2026", "2026-03-02T11:00:00+0100"],
)
def test_milliseconds_after_a_whole_date(date):
    with trace_of(line_of("squid", Request()).replace(f"{START}.000", f"{date}.250")) as trace:
        assert trace.period == (START + 0.25, START + 0.25)


def test_squid_behind_syslog_without_a_tag():
    lines = ["Mar  2 10:00:00 gate " + line_of("squid", request) for request in REQUESTS]
    assert requests_of(trace_of("".join(lines))) == EXPECTED


@pytest.mark.parametrize("kind", ["squid", "combined", "envoy"])
@pytest.mark.parametrize(
    "end",
    [
        ' "bytes=10-19"',
        " bytes%2010-19/90",
        r" [Range: bytes=10-\r\n] [HTTP/1.1 206 Partial\r\nContent-Range: bytes 10-19/90\r\n]",
    ],
)
def test_range_that_was_added_to_a_format(kind, end):
    line = line_of(kind, Request(size=10, status=206)).replace("\n", f"{end}\n")
    trace = trace_of(line + line_of(kind, Request("/a?bytes=0-9", 10, status=206)))
    assert (requests_of(trace), skipped_of(trace)) == (
        [(f"{A} bytes=10-19", 10)],
        {NO_RANGE: (1, 10)},
    )


@pytest.mark.parametrize(
    ("kind", "message"),
    [
        ("combined", "2026/03/02 10:00:00 [notice] 1#1: start worker processes"),
        ("combined", "[Mon Mar 02 10:00:00.123456 2026] [core:notice] [pid 1] AH00094: Command"),
        ("haproxy", "[NOTICE]   (1) : Loading success."),
        ("haproxy", "192.0.2.1:9 [02/Mar/2026:10:00:00.000] in/1: SSL handshake failure"),
        (
            "haproxy",
            "192.0.2.1:9 [02/Mar/2026:10:00:00.000] db db/one 0/0/507 212 -- 0/0/0/0/3 0/0",
        ),
    ],
)
def test_own_messages_may_outnumber_the_requests(kind, message):
    trace = trace_of(f"{message}\n" * 9 + log_of(kind, REQUESTS))
    assert (requests_of(trace), skipped_of(trace)) == (EXPECTED, {OTHER_MESSAGE: (9, 0)})


def test_log_that_is_mostly_unreadable_shows_the_line():
    with pytest.raises(TraceError, match=r"from line 2 on: 'torn\\x1b'"):
        trace_of(line_of("squid", Request()) + "torn\x1b\nand more\n")


def test_w3c_lines_from_before_sizes_were_logged_are_skipped():
    trace = trace_of("#Fields: cs-uri-stem\n/old\n" + log_of("iis", REQUESTS))
    assert (requests_of(trace), skipped_of(trace)) == (EXPECTED, {NO_SIZE: (1, 0)})


def test_w3c_date_may_stand_in_a_directive_and_the_site_for_the_host():
    trace = trace_of(
        "#Date: 02-Mar-2026 09:00:00\n#Fields: time s-sitename cs-uri-path sc-bytes\n"
        "10:00:00 W3SVC1 /a 7\n10:00:01 W3SVC2 /a 8\n"
    )
    assert requests_of(trace) == [("http://w3svc1/a", 7), ("http://w3svc2/a", 8)]
    assert trace.period == (START, START + 1)


def test_azure_request_number_is_no_part_of_the_query():
    paths = ["/a?X-ARR-LOG-ID=2e-c4", "/a?v=2&X-ARR-LOG-ID=3f-d5"]
    found = requests_of(trace_of(log_of("iis", map(Request, paths))))
    assert found == [(A, 5000), (f"{A}?v=2", 5000)]


@pytest.mark.parametrize(
    ("fields", "key"), [('"file":"/var/log/access.log"', "/a"), ('"url":"/a?v=2"', "/a?v=2")]
)
def test_request_that_is_only_a_path(fields, key):
    assert requests_of(trace_of(f'{{{fields},"request":"/a","size":5}}\n')) == [(key, 5)]


@pytest.mark.parametrize("header", ["time size id", "# time url bytes status"])
def test_numbers_under_other_names_are_not_taken_for_triples(header):
    with pytest.raises(TraceError, match="line 1 names other columns"):
        trace_of(f"{header}\n1 50 7 404\n")


def test_json_values_may_be_padded():
    line = '{"url":" /a ","method":"GET ","Resp-Body-Size":" 5"}\n'
    assert requests_of(trace_of(line)) == [("/a", 5)]
