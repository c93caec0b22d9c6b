"""Real package managers through `gammaproxy run --preset packages`."""

import asyncio
import socket
from itertools import count

import pytest

from tests.real import installers
from tests.real.installers import apt, git, go, npm, pip, uv
from tests.real.repositories import Repository
from tests.support.messages import response_bytes
from tests.support.packages import PORTAL

PRESET = ("--preset", "packages", "--intercept", "127.0.0.1", "--allow-host", "localhost")
PORTAL_RESPONSE = response_bytes("Content-Type: text/html", "Cache-Control: no-store", body=PORTAL)
HEAVY = (pytest.mark.clients, pytest.mark.timeout(600))
TOOLS = {
    pip: (Repository.publish_wheel, ".whl"),
    uv: (Repository.publish_wheel, ".whl"),
    npm: (Repository.publish_npm, ".tgz"),
    apt: (Repository.publish_deb, ".deb"),
    go: (Repository.publish_module, ".zip"),
    installers.pnpm: (Repository.publish_npm, ".tgz"),
    installers.yarn: (Repository.publish_npm, ".tgz"),
    installers.cargo: (Repository.publish_crate, "/download"),
    installers.maven: (Repository.publish_maven, ".0.jar"),
    installers.gradle: (Repository.publish_maven, ".0.jar"),
    installers.gem: (Repository.publish_gem, ".gem"),
    installers.bundler: (Repository.publish_gem, ".gem"),
    installers.conda: (Repository.publish_conda, ".tar.bz2"),
    installers.micromamba: (Repository.publish_conda, ".tar.bz2"),
    installers.nuget: (Repository.publish_nupkg, ".nupkg"),
    installers.dnf: (Repository.publish_rpm, ".rpm"),
}


@pytest.fixture
def install(through, tmp_path):
    """Installs into an empty folder, with no cache of the tool's own. Gives the version."""
    numbers = count()

    async def install(tool, repository, *flags):
        (folder := tmp_path / f"install-{next(numbers)}").mkdir()
        command, env, installed = tool(repository.origin.base, folder)
        cache = ("--cache-dir", tmp_path / "cache")
        result = await through(*command, flags=[*PRESET, *cache, *flags], env=env)
        assert result.status == 0, result.out + result.err
        assert "no request came" not in result.err
        assert "dropped" not in result.err
        return installed.read_text()

    return install


@pytest.fixture
def repository(tool, origin, tls_origin, tmp_path):
    return Repository(origin if tool in (apt, go) else tls_origin, tmp_path / "repository")


@pytest.mark.parametrize(
    "tool", [pytest.param(tool, marks=() if tool in (pip, npm, apt) else HEAVY) for tool in TOOLS]
)
async def test_installs_fetch_once_see_new_versions_and_need_no_network(install, repository, tool):
    publish, suffix = TOOLS[tool]
    publish(repository, "1.0.0")
    assert await install(tool, repository) == await install(tool, repository) == "1.0.0"
    assert repository.fetched(suffix) == 1

    publish(repository, "1.1.0")
    assert await asyncio.gather(*(install(tool, repository) for _ in range(3))) == ["1.1.0"] * 3
    assert repository.fetched(suffix) == 2

    visits = len(repository.origin.visits)
    assert await install(tool, repository, "--offline") == "1.1.0"
    assert len(repository.origin.visits) == visits
    for repository.failure in (response_bytes(status=503), PORTAL_RESPONSE, b""):
        assert await install(tool, repository, "--outage-timeout", "0.2") == "1.1.0"
    repository.origin.stop()
    assert await install(tool, repository) == "1.1.0"


@pytest.mark.parametrize("tool", [pytest.param(t, marks=HEAVY) for t in (pip, uv, npm, apt, go)])
async def test_installs_outlast_the_other_kinds_of_outage(install, repository, start_origin, tool):
    TOOLS[tool][0](repository, "1.0.0")
    assert await install(tool, repository) == "1.0.0"
    for status in (500, 502, 504, 429):
        repository.failure = response_bytes(status=status)
        assert await install(tool, repository) == "1.0.0"

    parent, soon = await start_origin(), ("--outage-timeout", "0.2")
    for parent.serving in (response_bytes(status=503), response_bytes(status=429), b""):
        parent.visits.clear()
        assert await install(tool, repository, "--parent", parent.base, *soon) == "1.0.0"
        assert parent.visits

    repository.origin.stop()
    # With its queue full, the port ignores attempts to connect, as a dead uplink does.
    address = ("127.0.0.1", repository.origin.port)
    with socket.create_server(address, backlog=0), socket.create_connection(address):
        assert await install(tool, repository, *soon) == "1.0.0"


@pytest.mark.clients
async def test_uv_installs_offline_what_only_pip_has_fetched(install, tls_origin, tmp_path):
    repository = Repository(tls_origin, tmp_path / "repository")
    repository.publish_wheel("1.0.0")
    serve = tls_origin.serving
    tls_origin.serving = lambda visit: serve(visit).replace(b"ETag", b"Vary: Accept\r\nETag", 1)
    assert await install(pip, repository) == "1.0.0"
    tls_origin.stop()
    assert await install(uv, repository) == await install(uv, repository, "--offline") == "1.0.0"


async def test_apt_trusts_the_ca(install, tls_origin, tmp_path):
    repository = Repository(tls_origin, tmp_path / "repository")
    repository.publish_deb("1.0.0")
    assert await install(apt, repository) == "1.0.0"


async def test_git_fetches_each_object_once_and_sees_new_commits(install, tls_origin, tmp_path):
    repository = Repository(tls_origin, tmp_path / "repository")
    for version in ("1", "2"):
        repository.publish_commit(version)
        assert await install(git, repository) == await install(git, repository) == version
    objects = [visit.path for visit in tls_origin.visits if "/objects/" in visit.path]
    assert len(objects) == len(set(objects)) == 6
