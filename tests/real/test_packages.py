"""Real package managers through `gammaproxy run --preset packages`."""

import asyncio
from itertools import count

import pytest

from tests.real.installers import apt, dnf, gem, git, go, gradle, npm, pip, pnpm, uv, yarn
from tests.real.repositories import Repository
from tests.support.messages import response_bytes

PRESET = ("--preset", "packages", "--intercept", "127.0.0.1", "--allow-host", "localhost")
HEAVY = (pytest.mark.clients, pytest.mark.timeout(600))


@pytest.fixture
def install(through, tmp_path):
    """Installs into an empty folder, with no cache of the tool's own. Gives the version."""
    numbers = count()

    async def install(tool, repository, *flags):
        (folder := tmp_path / f"install-{next(numbers)}").mkdir()
        command, env, installed = tool(repository.origin.base, folder)
        result = await through(*command, flags=[*PRESET, *flags], env=env)
        assert result.status == 0, result.out + result.err
        return installed.read_text()

    return install


@pytest.mark.parametrize(
    ("tool", "publish", "suffix"),
    [
        pytest.param(pip, Repository.publish_wheel, ".whl", id="pip"),
        pytest.param(npm, Repository.publish_npm, ".tgz", id="npm"),
        pytest.param(apt, Repository.publish_deb, ".deb", id="apt"),
        *(
            pytest.param(*each, id=each[0].__name__, marks=HEAVY)
            for each in [
                (uv, Repository.publish_wheel, ".whl"),
                (pnpm, Repository.publish_npm, ".tgz"),
                (yarn, Repository.publish_npm, ".tgz"),
                (go, Repository.publish_module, ".zip"),
                (gradle, Repository.publish_maven, ".jar"),
                (gem, Repository.publish_gem, ".gem"),
                (dnf, Repository.publish_rpm, ".rpm"),
            ]
        ),
    ],
)
async def test_installs_fetch_once_see_new_versions_and_need_no_network(
    install, origin, tls_origin, tmp_path, tool, publish, suffix
):
    repository = Repository(origin if tool in (apt, go) else tls_origin, tmp_path / "repository")
    publish(repository, "1.0.0")
    assert await install(tool, repository) == await install(tool, repository) == "1.0.0"
    assert repository.fetched(suffix) == 1

    publish(repository, "1.1.0")
    assert await asyncio.gather(*(install(tool, repository) for _ in range(3))) == ["1.1.0"] * 3
    assert repository.fetched(suffix) == 2

    visits = len(repository.origin.visits)
    assert await install(tool, repository, "--offline") == "1.1.0"
    assert len(repository.origin.visits) == visits
    for repository.failure in (response_bytes(status=503), b""):
        assert await install(tool, repository, "--outage-timeout", "0.2") == "1.1.0"
    repository.origin.stop()
    assert await install(tool, repository) == "1.1.0"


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
