"""The project installs and works away from its checkout. Needs a package index: `-m install`."""

import sys
from pathlib import Path

import pytest

from tests.real.conftest import program, run
from tests.support.messages import FRESH, response_bytes

ROOT = Path(__file__).parents[2]


async def succeed(*command, **options):
    result = await run(*command, **options)
    assert result.status == 0, result.out + result.err


@pytest.mark.install
@pytest.mark.parametrize("source", ["wheel", "git"])
async def test_installed_copy_serves_a_hit(serve, origin, tmp_path, source):
    if source == "wheel":
        await succeed(sys.executable, "-m", "build", "--outdir", tmp_path, ROOT)
        (requirement,) = tmp_path.glob("*.whl")
    else:
        program("git")
        requirement = f"git+{ROOT.as_uri()}"
    await succeed(sys.executable, "-m", "venv", tmp_path / "venv")
    await succeed(tmp_path / "venv/bin/pip", "install", "--no-compile", requirement, cwd=tmp_path)

    command = tmp_path / "venv/bin/gammaproxy"
    proxy = await serve(command=command, cwd=tmp_path)
    origin.serving = response_bytes(FRESH)
    assert [(await proxy.curl(origin.url)).out for _ in range(2)] == ["body", "body"]
    assert "50.0%" in (await run(command, "status", "--admin", proxy.admin_url)).out
    assert (await run(command, "check", "--preset", "packages")).status == 0
    assert " TCP_MEM_HIT/200 " in await proxy.stop()
