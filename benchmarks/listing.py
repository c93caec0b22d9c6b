"""The longest wait of a request while a store of many objects is listed.

It needs nginx. A steady client asks for objects that must be read from the index, which the
listing reads too. Fails if a request waits 100 ms.
"""

import argparse
import json
import statistics
import subprocess
import sys
import time

from support.origin import static_origin
from support.probe import probing
from support.processes import KIB, MIB, scratch
from support.proxies import add_executable_option, gammaproxy
from support.verdicts import failures, verdict

from proxy.store.disk.database import Database
from proxy.store.disk.record import entry_of, row_of
from proxy.store.entry import Entry
from proxy.store.keys import url_key

MAX_WAIT_MS, AMPLE_DISK, HOSTS, BATCH = 100, 100 * 1024 * MIB, 3000, 20_000
ONLY_STORED = {"Cache-Control": "only-if-cached"}


def path_of(number):
    return f"/fresh/100/pool/{number % 997}/package-{number}_1.0_amd64.deb"


def copy_first_object(folder, origin, count):
    """Under other URLs, straight into the index, since that many requests would take minutes."""
    database = Database(folder / "store/index.sqlite", 256 * MIB)
    [row] = database.rows_of(url_key((origin.base + path_of(0)).encode()))
    first = entry_of(row, None)

    def copy(number):
        base = f"https://host-{number % HOSTS}.test" if number % 10 else origin.base
        url = (base + path_of(number)).encode()
        return row_of(Entry(url, url_key(url), first.response, first.body, first.source))

    for start in range(1, count, BATCH):
        database.apply(list(map(copy, range(start, min(start + BATCH, count)))), set())
    database.close()


def measure(title, proxy, origin, paths, work):
    started = time.monotonic()
    with probing(proxy, origin, paths, ONLY_STORED) as waits:
        result = work()
    median, longest = statistics.median(waits) * 1000, max(waits) * 1000
    print(
        f"{title}: {time.monotonic() - started:.1f} s; of {len(waits):,} requests the median took "
        f"{median:.1f} ms and the slowest {longest:.0f} ms; {proxy.resident() / MIB:.0f} MiB"
        + verdict(longest < MAX_WAIT_MS, f"the wait during {title}"),
        flush=True,
    )
    return result


def main():
    parser = argparse.ArgumentParser(description=__doc__.partition("\n")[0])
    parser.add_argument("count", nargs="?", type=int, default=1_000_000)
    add_executable_option(parser)
    arguments = parser.parse_args()
    count, executable = arguments.count, arguments.executable
    paths = list(map(path_of, range(0, count, 10)))
    with scratch() as site, static_origin(site) as origin, scratch() as folder:

        def start():
            return gammaproxy(folder, 64 * KIB, AMPLE_DISK, core=None, executable=executable)

        def lister(*flags):
            command = [executable, "list", "--admin", f"127.0.0.1:{proxy.admin_port}", *flags]
            with (site / "listed").open("wb") as output:
                subprocess.run(command, stdout=output, check=True)
            return site / "listed"

        with start() as proxy, probing(proxy, origin, paths[:1]):
            pass
        copy_first_object(folder, origin, count)
        with start() as proxy:
            while proxy.metric("store_loading"):
                time.sleep(0.2)
            measure("no listing", proxy, origin, paths, lambda: time.sleep(5))
            table = measure("list", proxy, origin, paths, lister).read_text()
            assert f"{count:,}  in all" in table
            measure("list --search", proxy, origin, paths, lambda: lister("--search", "99_1"))
            measure("list --host", proxy, origin, paths, lambda: lister("--host", "host-7.test"))
            everything = measure("list --json", proxy, origin, paths, lambda: lister("--json"))
            assert len({each["url"] for each in json.loads(everything.read_bytes())}) == count
    return f"Short of the target: {', '.join(failures)}" if failures else 0


if __name__ == "__main__":
    sys.exit(main())
