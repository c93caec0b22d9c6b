"""A request as each format writes it, and what must hold of the readers for any bytes.

python -m tests.support.fuzz_logs [ROUNDS [SEED]] tries more than the tests do.
"""

import io
import struct
import sys
from contextlib import suppress
from datetime import UTC, datetime
from random import Random
from typing import NamedTuple

from proxy.traces.errors import TraceError
from proxy.traces.reader import read_trace
from proxy.traces.reports.coverage import coverage
from proxy.traces.reports.reading import reading_summary
from proxy.traces.reports.tunnels import tunnel_advice
from proxy.traces.simulator import Simulator

START = 1772445600  # 2026-03-02 10:00 UTC


class Request(NamedTuple):
    path: str = "/a"
    size: int = 5000
    second: int = 0
    status: int = 200
    method: str = "GET"
    part: str = "-"


# Each takes 0.25 s, and is for a.test.
TEMPLATES = {
    "squid": "{epoch}.000    250 192.0.2.1 TCP_MISS/{status} {size} {method} http://a.test{path} - "
    "HIER_DIRECT/192.0.2.2 text/html",
    "combined": 'a.test 192.0.2.1 - - [{local} +0000] "{method} {path} HTTP/1.1" {status} {size} '
    '"-" "curl/8"',
    "lancache": '[steam] 192.0.2.1 / - - - [{local} +0000] "{method} {path} HTTP/1.1" {status} '
    '{size} "-" "curl/8" "MISS" "a.test" "{part}"',
    "haproxy": "192.0.2.1:3317 [{local}.000] in~ static/one 10/0/30/69/250 {status} {size} - - "
    '---- 1/1/1/1/0 0/0 {{a.test|{part}}} {{}} "{method} {path} HTTP/1.1"',
    "envoy": '[{date}T{clock}.000Z] "{method} {path} HTTP/2" {status} - 7 {size} 250 100 '
    '"192.0.2.1" "a "b"" "id" "a.test" "192.0.2.2:80"',
    "istio": '[{date}T{clock}.000Z] "{method} {path} HTTP/2" {status} - via_upstream - "-" 7 {size}'
    ' 250 100 "-" "curl/8" "id" "a.test" "192.0.2.2:80" outbound|80||a 192.0.2.3:1 - default',
    "iis": "{date} {clock} {method} {stem} {query} a.test {status} 0 {size} 250 {part}",
    "cloudfront": "{date}\t{clock}\t{size}\t{method}\tcdn.test\t{stem}\t{status}\t{query}\tMiss\t"
    "a.test\t0.250\t{first}\t{last}",
    "caddy": '{{"ts":{epoch}.0,"request":{{"method":"{method}","host":"a.test","uri":"{path}",'
    '"headers":{{"Range":["{part}"]}}}},"duration":0.25,"size":{size},"status":{status}}}',
    "nginx": '{{"time_iso8601":"{date}T{clock}+00:00","request":"{method} {path} HTTP/1.1","uri":'
    '"{stem}","status":"{status}","body_bytes_sent":"{size}","request_time":"0.250","host":'
    '"a.test","http_range":"{part}"}}',
    "traefik": '{{"DownstreamContentSize":{size},"DownstreamStatus":{status},"Duration":250000000,'
    '"RequestHost":"a.test","RequestMethod":"{method}","RequestPath":"{path}","request_Range":'
    '"{part}","StartUTC":"{date}T{clock}.000000000Z","time":"2030-01-01T00:00:00Z"}}',
    "envoy json": '{{"start_time":"{date}T{clock}Z","method":"{method}","path":"{path}","duration":'
    '250,"response_code":{status},"bytes_sent":{size},"authority":"a.test","user_agent":null}}',
    "csv log": "{epoch}000,{method},a.test,{path},{status},{size},250,{part}",
    "csv": "{date}T{clock}Z,http://a.test{path},{size},0.25",
    "triples": "{epoch} http://a.test{path} {size}",
}
HEADERS = {
    "iis": "#Software: IIS\n#Fields: date time cs-method cs-uri-stem cs-uri-query cs-host "
    "sc-status sc-win32-status sc-bytes time-taken cs(Range)\n",
    "cloudfront": "#Version: 1.0\n#Fields: date time sc-bytes cs-method cs(Host) cs-uri-stem "
    "sc-status cs-uri-query x-edge-result-type x-host-header time-taken sc-range-start "
    "sc-range-end\n",
    "csv log": "Timestamp,Method,Host,Path,Status Code,Bytes,duration_ms,Range\n",
    "csv": "timestamp,URL,Content-Length,latency\n",
}
_SCRAPS = (
    *(bytes([byte]) for byte in b' \t\n\r"\\,;|[]{}/:-?#\0\xff\x1b'),
    *(b"9" * 30, b"9" * 5000, b"-1", b"nan", b"1e999", b"null", b"[" * 3000, b"\\ud800", b"0000"),
    *("²٣".encode(), b"CONNECT", b"206", b"#Fields: ", b"bytes=0-", b"Mar  2 10:00:00 a b: "),
)


def line_of(kind, request):
    moment = datetime.fromtimestamp(START + request.second, UTC)
    stem, _, query = request.path.partition("?")
    first, _, last = request.part.removeprefix("bytes=").partition("-")
    times = {"date": f"{moment:%F}", "clock": f"{moment:%T}", "local": f"{moment:%d/%b/%Y:%T}"}
    parts = {"stem": stem, "query": query or "-", "first": first or "-", "last": last or "-"}
    fields = request._asdict() | times | parts | {"epoch": START + request.second}
    return TEMPLATES[kind].format_map(fields) + "\n"


def log_of(kind, requests):
    return HEADERS.get(kind, "") + "".join(line_of(kind, request) for request in requests)


def oracle_general(records):
    return b"".join(struct.pack("<IQIq", *record) for record in records)


_REQUESTS = (
    Request(size=2_000_000),
    Request("/b?c", 10, 1, 206, part="bytes=0-9"),
    Request(size=70, second=2),
    Request("/c", 9_000_000, 3, method="CONNECT"),
)
EXAMPLES = {kind: log_of(kind, _REQUESTS).encode() for kind in TEMPLATES}
EXAMPLES["oracleGeneral"] = oracle_general([(1, 7, 50, 3), (2, 8, 20, -1), (3, 7, 50, -1)])


def mutated(data, random):
    for _ in range(random.randint(1, 4)):
        start = random.randrange(len(data) + 1)
        other = random.choice(list(EXAMPLES.values()))
        scrap = random.choice([b"", other[random.randrange(len(other)) :][:60], *_SCRAPS])
        data = data[:start] + scrap + data[start + random.choice((0, 0, 1, 4, 40)) :]
    return data


def check(data):
    """Whether it was a trace. If not, nothing but a TraceError may say so."""
    with suppress(TraceError), read_trace(io.BytesIO(data)) as trace:
        assert trace.counts.sum() == trace.requests > 0
        assert {column.length for column in trace.columns.values()} == {trace.requests}
        assert trace.sizes[trace.columns["key"].read()].min() >= 1
        infinite = Simulator(trace).infinite()
        assert all(0 <= ratio <= 1 for ratio in infinite if ratio is not None)
        said = reading_summary(trace) + coverage(trace, infinite)
        assert all(map(str.isprintable, said + tunnel_advice(trace.skipped, trace.log_bytes)))
        return True
    return False


def fuzz(kind, rounds, seed):
    """How many of the damaged files were still traces."""
    random, traces = Random(f"{seed} {kind}"), 0
    for _ in range(rounds):
        data = mutated(EXAMPLES[kind], random)
        try:
            traces += check(data)
        except Exception as error:
            error.add_note(f"The input was {data!r}")
            raise
    return traces


def main(rounds=5000, seed=0):
    for kind in EXAMPLES:
        print(f"{kind}: {fuzz(kind, rounds, seed):,} of {rounds:,} were read, the others refused")


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
