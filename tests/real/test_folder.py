"""The installed command and its cache folder."""

import resource
import sqlite3
from contextlib import closing

from tests.real.conftest import ANY_PORTS, COMMAND, run
from tests.support.messages import FRESH, noise, response_bytes
from tests.support.proxy import scrape


async def test_default_folder_keeps_objects_over_a_restart(serve, origin, tmp_path):
    origin.serving = response_bytes(FRESH)
    for code in ("TCP_MISS/200", "TCP_HIT/200"):
        proxy = await serve()
        assert (await proxy.curl(origin.url)).out == "body"
        assert (await proxy.stop()).split()[3] == code
    assert f"10GiB of disk in {tmp_path}/user-cache/gammaproxy," in proxy.banner


async def test_memory_only_leaves_the_disk_alone(serve, tmp_path):
    await (await serve("--disk", 0)).stop()
    assert list(tmp_path.iterdir()) == []


async def test_second_process_on_a_folder_is_one_message(serve, tmp_path):
    await serve("--cache-dir", tmp_path)
    second = await run(COMMAND, "serve", *ANY_PORTS, "--cache-dir", tmp_path)
    assert (second.status, second.err.count("\n")) == (1, 1)
    assert f"another gammaproxy is using {tmp_path}" in second.err


async def test_newer_format_is_refused_untouched(serve, tmp_path):
    def snapshot():
        return {
            path: (path.stat().st_ctime_ns, path.is_file() and path.read_bytes())
            for path in tmp_path.rglob("*")
        }

    await (await serve("--cache-dir", tmp_path)).stop()
    with closing(sqlite3.connect(tmp_path / "store/index.sqlite")) as index:
        assert index.execute("PRAGMA journal_mode").fetchone() == ("wal",)
        index.execute("PRAGMA user_version = 3")
    (tmp_path / "store/bodies" / ("0" * 32)).write_text("not an orphan in format 3")
    before = snapshot()
    result = await run(COMMAND, "serve", *ANY_PORTS, "--cache-dir", tmp_path)
    assert (result.status, result.err.count("\n"), "has format 3" in result.err) == (1, 1, True)
    assert snapshot() == before


async def test_store_opens_on_a_disk_that_takes_no_more(serve, origin):
    origin.serving = response_bytes(FRESH)
    proxy = await serve()
    await proxy.curl(origin.url)
    await proxy.stop()
    proxy = await serve(preexec_fn=lambda: resource.setrlimit(resource.RLIMIT_FSIZE, (0, 0)))
    assert (await proxy.curl(origin.url)).out == "body"
    assert " TCP_HIT/200 " in await proxy.log_line()


async def test_write_that_fails_midway_leaves_the_download_whole(serve, origin, tmp_path):
    proxy, body, file = await serve("--cache-dir", tmp_path), noise(9_000_000), tmp_path / "got"
    # The kernel then refuses writes as it does on a full disk: one is short, the next fails.
    resource.prlimit(proxy.process.pid, resource.RLIMIT_FSIZE, (2_000_001, 2_000_001))
    origin.serving = response_bytes(FRESH, body=body)
    await proxy.curl("-o", file, origin.url)
    assert file.read_bytes() == body
    assert b"File too large" in await proxy.process.stderr.readline()
    metrics = await scrape(proxy.admin_url)
    assert (metrics["gammaproxy_disk_degraded"], metrics["gammaproxy_store_objects disk"]) == (1, 0)
    await proxy.stop()
    assert list(tmp_path.glob("store/bodies/*")) == []
