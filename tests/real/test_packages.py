"""Real package managers through `gammaproxy run --preset packages`."""

import asyncio
import sys
from itertools import count

import pytest

from tests.real.conftest import program
from tests.real.repositories import Repository

PRESET = ("--preset", "packages", "--intercept", "127.0.0.1")


def pip(base, folder):
    options = f"-q --isolated --no-cache-dir --disable-pip-version-check --index-url {base}/simple"
    command = [sys.executable, "-m", "pip", "install", *options.split(), "--target", folder, "demo"]
    return command, {"PIP_CONFIG_FILE": "/dev/null"}, folder / "demo.txt"


def npm(base, folder):
    options = f"--registry {base} --cache {folder}/cache --prefix {folder} --audit"
    return (
        [program("npm"), "install", *options.split(), "demo"],
        {"npm_config_update_notifier": "false"},
        folder / "node_modules/demo/demo.txt",
    )


def apt(base, folder):
    """Into a root folder of its own."""
    program("apt-get")
    for name in ("etc/apt/apt.conf.d", "etc/apt/preferences.d", "var/cache/apt/archives/partial"):
        (folder / name).mkdir(parents=True)
    for name in ("apt/lists/partial", "dpkg/updates", "dpkg/info"):
        (folder / "var/lib" / name).mkdir(parents=True)
    (folder / "var/log/apt").mkdir(parents=True)
    (folder / "var/lib/dpkg/status").touch()
    (folder / "etc/apt/sources.list").write_text(f"deb [trusted=yes arch=all] {base} stable main\n")
    (folder / "apt.conf").write_text(
        f'Dir "{folder}"; Dir::State::status "{folder}/var/lib/dpkg/status"; '
        f'APT::Sandbox::User "root"; APT::Update::Error-Mode "any"; Acquire::Retries "0"; '
        f'DPkg::Options {{ "--root={folder}"; "--force-not-root"; "--log=/dev/null"; }};'
    )
    command = ["sh", "-c", "apt-get -qq update && apt-get -qq install demo"]
    return command, {"APT_CONFIG": str(folder / "apt.conf")}, folder / "demo.txt"


def git(base, folder):
    return [program("git"), "clone", "-q", f"{base}/demo/.git", folder], {}, folder / "demo.txt"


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
        (pip, Repository.publish_wheel, ".whl"),
        (npm, Repository.publish_npm, ".tgz"),
        (apt, Repository.publish_deb, ".deb"),
    ],
    ids=["pip", "npm", "apt"],
)
async def test_installs_fetch_once_see_new_versions_and_need_no_network(
    install, origin, tls_origin, tmp_path, tool, publish, suffix
):
    repository = Repository(origin if tool is apt else tls_origin, tmp_path / "repository")
    publish(repository, "1.0.0")
    assert await install(tool, repository) == await install(tool, repository) == "1.0.0"
    assert repository.fetched(suffix) == 1

    publish(repository, "1.1.0")
    assert await asyncio.gather(*(install(tool, repository) for _ in range(3))) == ["1.1.0"] * 3
    assert repository.fetched(suffix) == 2

    visits = len(repository.origin.visits)
    assert await install(tool, repository, "--offline") == "1.1.0"
    assert len(repository.origin.visits) == visits
    repository.origin.stop()
    assert await install(tool, repository) == "1.1.0"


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
