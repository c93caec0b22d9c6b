"""What `simulate` advises, and when it does not."""

import pytest

from proxy.traces.skipped import MAX_TUNNEL_HOSTS, Skipped
from tests.support.fuzz_logs import Request, line_of, log_of
from tests.support.traces import command, json_of

MIB = 1024 * 1024


def loop(objects=100, rounds=10, size=MIB, kind="squid", step=300):
    """LRU gets nothing until all fits. A request comes every `step` seconds."""
    numbers = range(objects * rounds)
    return log_of(kind, [Request(f"/{n % objects}", size, step * n) for n in numbers])


def tunnel(target, size):
    return line_of("squid", Request("", size, 10**6, method="CONNECT")).replace(
        "http://a.test", target
    )


def advice(log, *flags):
    """On one line, however it was wrapped."""
    return " ".join(command("simulate", "-", "--policy", "lru", *flags, stdin=log).stdout.split())


def sizes_tried(log, *flags):
    return [row["size"] for row in json_of("simulate", "-", "--policy", "lru", *flags, stdin=log)]


def test_ordinary_log_gets_its_period_its_saving_and_a_command():
    said = advice(loop() + line_of("squid", Request(size=200 * MIB, status=206)))
    assert "covers 3.5 days, from 2026-03-02 10:00 to 2026-03-05 21:15 UTC" in said
    assert "16.7% 200.0 MiB 206s whose range" in said
    assert "90.0% of the bytes replayed" in said
    assert "saves 75.0% of all the log's bytes, or 900.0 MiB" in said
    assert said.endswith("gammaproxy serve --policy lru --disk 110MiB")


def test_saving_goes_by_the_bytes_that_each_request_was_sent():
    log = log_of("squid", [Request(size=900), Request(size=100), Request(size=1000, status=404)])
    [row] = json_of("simulate", "-", "--policy", "lru", "--size", "100%", stdin=log)
    assert (row["byte_hit_ratio"], row["log_byte_saving"], row["log_bytes"]) == (0.5, 0.05, 2000)


def test_sizes_go_on_until_the_curve_is_flat():
    usual = ["0.5%", "5%", "10%", "20%", "50%"]
    assert sizes_tried("key\na\na\nb\nb\n") == usual
    assert sizes_tried(loop()) == [*usual, "75%", "100%"]
    assert sizes_tried(loop(), "--overhead", "2MiB") == [*usual, "75%", "100%", "200%", "400%"]
    assert sizes_tried(loop(), "--size", "5%") == ["5%"]


def test_disk_has_room_for_the_metadata_of_many_objects():
    assert advice(loop(2048, 2, 32 * 1024)).endswith(f"--disk {64 + 12 + 9}MiB")


def test_short_log_may_still_ask_for_more_than_the_default_store():
    assert advice(loop(size=200 * MIB, step=1)).endswith("--disk 20GiB")


def test_size_is_the_smallest_that_is_nearly_as_good():
    sizes = ("--size", "50MiB", "--size", "128MiB", "--size", "1GiB")
    assert advice(loop(), *sizes).endswith("--disk 138MiB")


@pytest.mark.parametrize(
    ("log", "flags", "words"),
    [
        (loop(rounds=9), [], "too little data"),
        (loop(), ["--warm-up", "1"], "too little data"),
        ("key\na\n", [], "no object is requested twice"),
        (loop(1000, 1) + loop(50, 1), [], "too little data"),
        (loop(1000, 1) + loop(10, 1), [], "would save next to nothing. Even"),
        (loop(size=9) + line_of("squid", Request("/big", MIB)), [], "see --objective hits"),
        (loop() + tunnel("b.test:443", 10**12), [], "next to nothing of what could be replayed"),
        (loop(), ["--size", "1%"], "try a larger --size"),
    ],
    ids=lambda value: str(value)[-30:],
)
def test_no_size_and_no_command(log, flags, words):
    said = advice(log, *flags)
    assert (words in said, "gammaproxy serve" in said, "--disk" in said) == (True, False, False)


@pytest.mark.parametrize(
    ("log", "reason"),
    [
        (loop(size=1000), "any store holds that much"),
        (loop(size=1, kind="csv"), "sizes are not known"),
        (loop(step=1), "so short a log"),
        (loop() + tunnel("b.test:443", 2000 * MIB), "would need room too"),
    ],
    ids=lambda value: value[-30:],
)
def test_command_that_would_shrink_a_store_for_no_reason_has_no_size(log, reason):
    said = advice(log)
    assert (reason in said, said.endswith("gammaproxy serve --policy lru")) == (True, True)


def test_tunnels_get_their_hosts_and_flags_that_the_proxy_accepts():
    targets = ["b.test:443", "PyPI.org:443", "c.test:8443", "d.test:22", "$(x)\x1b[2J:443"]
    log = loop() + "".join(tunnel(t, (900 - 50 * n) * MIB) for n, t in enumerate(targets))
    said, flags = advice(log), "--preset packages --intercept b.test --intercept c.test:8443"
    assert "Tunnels carried 80.0%" in said
    assert "18.0% 900.0 MiB b.test:443" in said
    assert (f"{flags} Recommendation" in said, "\x1b" in said) == (True, False)
    assert command("check", *flags.split()).exit_code == 0
    assert "--intercept" not in advice(loop() + tunnel("b.test:443", MIB))


def test_log_of_tunnels_alone_gets_the_flags_with_its_error():
    result = command("simulate", "-", stdin=tunnel("b.test:443", 9))
    assert (result.exit_code, "1 tunnels" in result.stderr) == (2, True)
    assert result.stderr.endswith("--intercept b.test\n")


def test_table_of_tunnels_is_bounded_and_keeps_the_largest():
    skipped = Skipped()
    for number in range(2 * MAX_TUNNEL_HOSTS):
        skipped.note_tunnel(f"{number}.test:443", 99 if number == 7 else 1)
    assert len(skipped.tunnels) <= MAX_TUNNEL_HOSTS
    assert skipped.tunnels.most_common(1) == [("7.test:443", 99)]
