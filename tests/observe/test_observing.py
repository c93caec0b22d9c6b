import os

import pytest

from proxy.common import backlog
from proxy.observe.log_writer import MAX_PENDING_BYTES, LogWriter
from tests.support.messages import FRESH, NOW, response_bytes


async def test_log_lines_are_squids(proxy, origin, clock):
    def slowly(visit):
        clock.now += 1.25
        return response_bytes(FRESH, "Content-Type: text/html; charset=utf-8")

    origin.serving = slowly
    miss, hit = await proxy.connect(), await proxy.connect()
    for client in (miss, hit):
        await client.fetch(origin.url + "?token=secret")
    assert [await proxy.log_line() for _ in range(2)] == [
        f"{NOW + 1}.250   1250 127.0.0.1 TCP_MISS/200 {miss.bytes_read} GET {origin.url}? - "
        "HIER_DIRECT/127.0.0.1 text/html\n",
        f"{NOW + 1}.250      0 127.0.0.1 TCP_MEM_HIT/200 {hit.bytes_read} GET {origin.url}? - "
        "HIER_NONE/- text/html\n",
    ]


async def test_counts_are_up_to_date_before_their_batch_is_due(proxy, origin, monkeypatch):
    monkeypatch.setattr(backlog, "MAX_SECONDS", 3600)
    origin.serving = response_bytes(FRESH)
    client = await proxy.connect()
    for _ in range(backlog.MAX_ITEMS + 3):
        await client.fetch(origin.url)
    assert (await proxy.logged(backlog.MAX_ITEMS))[-1] == "TCP_MEM_HIT/200"
    assert (await proxy.api("status"))["requests"] == backlog.MAX_ITEMS + 3
    assert await proxy.logged(3) == ["TCP_MEM_HIT/200"] * 3


async def test_odd_text_stays_within_its_field(start_proxy, origin):
    proxy = await start_proxy(log_query=True)
    origin.serving = response_bytes("Content-Type: a b\t\x9b")
    await proxy.fetch(origin.url + "?\x85=1")
    fields = (await proxy.log_line()).split()
    assert (len(fields), fields[6], fields[9]) == (10, origin.url + "?%85=1", "a%20b%09%9B")


async def test_metrics_count_what_happened(proxy, origin, clock):
    def slowly(visit):
        clock.now += 2
        return response_bytes(FRESH)

    origin.serving = slowly
    await proxy.fetch(origin.url)
    client = await proxy.connect()
    for _ in range(3):
        await client.fetch(origin.url)
    metrics = await proxy.metrics()
    expected = {
        "requests_total miss TCP_MISS": 1,
        "requests_total hit TCP_MEM_HIT": 3,
        "requests_total local TCP_DENIED": 0,
        "response_bytes_total hit TCP_MEM_HIT": client.bytes_read,
        "request_duration_seconds_bucket 1.0 miss": 0,
        "request_duration_seconds_bucket 2.5 miss": 1,
        "request_duration_seconds_sum miss": 2,
        "request_duration_seconds_count hit": 3,
        "store_objects memory": 1,
        "store_capacity_bytes memory": 256 * 1024 * 1024,
        "client_connections": 2,
        "client_connections_accepted_total": 2,
        "upstream_connections idle": 1,
    }
    assert {name: metrics[f"gammaproxy_{name}"] for name in expected} == expected
    assert all(name.startswith("gammaproxy_") for name in metrics)


def test_stalled_log_drops_and_counts_lines_without_blocking():
    read_end, write_end = os.pipe()
    log = LogWriter(f"/dev/fd/{write_end}")
    os.close(write_end)
    line = b"x" * 9999 + b"\n"
    count = 2 * MAX_PENDING_BYTES // len(line)
    for _ in range(count):
        log.write(line)
    kept = count - log.dropped_lines
    assert kept < 0.6 * count
    with os.fdopen(read_end, "rb") as pipe:
        assert pipe.read(kept * len(line)) == line * kept
        log.close()
        assert pipe.read() == b""


@pytest.mark.skipif(not os.access("/dev/full", os.W_OK), reason="needs /dev/full")
def test_full_disk_is_reported_and_counted(caplog):
    log = LogWriter("/dev/full")
    log.write(b"one\n")
    log.write(b"two\n")
    log.close()
    assert log.dropped_lines == 2
    assert caplog.messages == ["dropping access log lines: No space left on device"]
