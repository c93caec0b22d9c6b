"""The speed of `gammaproxy simulate`, from its start to its end, on traces of two lengths.

python benchmarks/replay_speed.py [POLICY ...]
python benchmarks/replay_speed.py --logs [FORMAT ...]

The peer is a bare loop over the csv module with an OrderedDict for LRU, on the same file.
With --logs, it reads a million and ten million lines of each format. All times are CPU time.
"""

import csv
import os
import subprocess
import sys
import tempfile
import time
from collections import OrderedDict
from pathlib import Path
from random import Random
from statistics import median

sys.path.insert(0, str(Path(__file__).parents[1]))
from tests.support.fuzz_logs import HEADERS, TEMPLATES, Request, line_of

COMMAND = Path(sys.executable).with_name("gammaproxy")
LENGTHS = (500_000, 5_000_000)
LOG_LENGTHS = (1_000_000, 10_000_000)
LINES_AN_OBJECT = 10
OBJECTS_HELD = 1000
MIN_RATE = 300_000
MUST_BE_QUICK = ("lru", "gamma-lru:gamma=0.1")


def simulate(path, policy):
    """The seconds, and the peak resident MiB."""
    command = [COMMAND, "simulate", path, "--json", "--size", str(OBJECTS_HELD), "--policy", policy]
    process = subprocess.Popen(command, stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL)
    _, process.returncode, usage = os.wait4(process.pid, 0)
    assert process.returncode == 0
    return usage.ru_utime + usage.ru_stime, usage.ru_maxrss / 1024


def bare_loop(path):
    started, held = time.process_time(), OrderedDict()
    with path.open() as file:
        for _, key, _, _ in csv.reader(file):
            if key in held:
                held.move_to_end(key)
            else:
                held[key] = None
                if len(held) > OBJECTS_HELD:
                    held.popitem(last=False)
    return time.process_time() - started


def write_log(path, kind, length):
    """Twenty lines a second, with more objects the longer it is."""
    random, objects = Random(1).random, length // LINES_AN_OBJECT
    with path.open("w") as file:
        file.write(HEADERS.get(kind, ""))
        for second in range(length // 20):
            line = line_of(kind, Request("/files/@.bin", second=second))
            file.writelines(line.replace("@", str(int(random() ** 3 * objects))) for _ in range(20))


def time_logs(kinds):
    if unknown := set(kinds) - TEMPLATES.keys():
        return f"Unknown: {', '.join(unknown)}. The formats are: {', '.join(TEMPLATES)}"
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "log")
        for kind in kinds:
            for length in LOG_LENGTHS:
                write_log(path, kind, length)
                seconds, memory = simulate(path, "lru")
                print(f"{kind}, {length:,} lines: {seconds:.1f} s, {memory:.0f} MiB", flush=True)
    return 0


def main():
    if sys.argv[1:2] == ["--logs"]:
        return time_logs(sys.argv[2:] or ["squid", "combined", "iis", "traefik"])
    too_slow = []
    with tempfile.TemporaryDirectory() as folder:
        short, long = paths = [Path(folder, f"{length}.csv") for length in LENGTHS]
        for path, length in zip(paths, LENGTHS, strict=True):
            subprocess.run([COMMAND, "generate", "--requests", str(length), "-o", path], check=True)
        for policy in sys.argv[1:] or MUST_BE_QUICK:
            rounds = [
                (*simulate(short, policy), *simulate(long, policy), bare_loop(long))
                for _ in range(3)
            ]
            seconds, memory, long_seconds, long_memory, peer = map(
                median, zip(*rounds, strict=True)
            )
            rate = LENGTHS[1] / long_seconds
            too_slow += [policy] * (policy in MUST_BE_QUICK and rate < MIN_RATE)
            print(
                f"{policy}: {rate:,.0f} requests a second, {long_seconds / peer:.1f} times the "
                f"bare loop's time. Ten times the requests take {long_seconds / seconds:.1f} times "
                f"as long, and {long_memory:.0f} MiB against {memory:.0f}."
            )
    return f"Too slow: {', '.join(too_slow)}" if too_slow else 0


if __name__ == "__main__":
    sys.exit(main())
