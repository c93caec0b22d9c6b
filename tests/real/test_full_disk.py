"""The installed command on a small file system, which it has in a mount namespace of its own."""

import asyncio
import errno
import shutil
from pathlib import Path

import pytest

from tests.real.conftest import COMMAND, run
from tests.support.messages import CACHED_ONLY, FRESH, TAG, noise, response_bytes
from tests.support.proxy import scrape

MIB = 1024**2
BODY = noise(2 * MIB)
FLOOR = 40 * MIB // 10


@pytest.fixture
async def on_small_disk(serve, tmp_path):
    """The proxy, and its file system as seen from outside."""
    (folder := tmp_path / "small").mkdir()
    script = tmp_path / "mounted"
    script.write_text(
        "#!/bin/sh\nexec unshare --map-root-user --mount sh -c "
        f"""'mount -t tmpfs -o size=40m small {folder} && exec "$0" "$@"' {COMMAND} "$@"\n"""
    )
    script.chmod(0o700)
    if (await run(script, "--version")).status:
        pytest.skip("no file system can be mounted here")
    served = await serve("--cache-dir", folder / "cache", "--policy", "lru", command=script)
    return served, Path(f"/proc/{served.process.pid}/root{folder}")


async def test_floor_holds_against_downloads_and_another_program(on_small_disk, origin, tmp_path):
    async def download(paths):
        await served.curl("-o", tmp_path / "got", f"{origin.base}/{paths}")
        assert (tmp_path / "got").read_bytes() == BODY
        return await scrape(served.admin_url)

    def free():
        return shutil.disk_usage(disk).free

    served, disk = on_small_disk
    origin.serving = response_bytes(FRESH, TAG, body=BODY)
    metrics = await download("[1-30]")
    assert (FLOOR <= free() < 2 * FLOOR, metrics["gammaproxy_disk_errors_total io"]) == (True, 0)
    status = await run(COMMAND, "status", "--admin", served.admin_url)
    assert "4.0 MiB is kept free, which holds the cache to 3" in status.out

    with pytest.raises(OSError, match=f"Errno {errno.ENOSPC}"):
        (disk / "ballast").write_bytes(bytes(40 * MIB))
    while free() < FLOOR:  # noqa: ASYNC110
        await asyncio.sleep(0.05)
    shrunk = (await scrape(served.admin_url))["gammaproxy_store_objects disk"]
    assert shrunk < metrics["gammaproxy_store_objects disk"]

    (disk / "ballast").unlink()
    while (await scrape(served.admin_url))["gammaproxy_disk_limit_bytes"] < 34 * MIB:  # noqa: ASYNC110
        await asyncio.sleep(0.05)
    kept = await served.curl("-H", CACHED_ONLY, "-fo", tmp_path / "got", origin.base + "/30")
    assert (kept.status, (tmp_path / "got").read_bytes() == BODY) == (0, True)
