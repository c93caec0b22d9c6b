"""git and git-lfs. The latter sends nothing for loopback to a proxy, so it is given a name."""

from itertools import count

import pytest

from tests.real.conftest import program, run
from tests.support.forge import OTHER, OWNER, Forge
from tests.support.messages import noise
from tests.support.sites import Cdn

# Each way to get a commit prints its name.
WAYS = """
get() { git -c protocol.version=$1 clone -q $3 $URL $2 && git -C $2 rev-parse HEAD; }
get 2 full; get 2 shallow --depth=1; get 0 old; get 0 both --depth=1
git init -q one && git -C one fetch -q --depth 1 $URL $FIRST && git -C one rev-parse FETCH_HEAD
"""


@pytest.fixture
async def forge(tls_origin, start_origin, tmp_path):
    cdn = Cdn(await start_origin(tls=tls_origin.tls))
    return Forge(tls_origin, cdn, tmp_path / "forge", "site.test")


@pytest.fixture
def shell(restart, bare_environment, ca_file, tmp_path):
    numbers = count()
    program("git")

    async def shell(script, **env):
        """Runs it in a new folder with a new proxy, and gives the words that it prints."""
        proxy = await restart(preset="packages", intercept="site.test", upstream_ca=ca_file)
        (folder := tmp_path / f"work-{next(numbers)}").mkdir()
        env |= {"https_proxy": f"http://{proxy.address}", "GIT_SSL_CAINFO": str(proxy.ca_path)}
        env |= {"GIT_CONFIG_NOSYSTEM": "1", "GIT_TERMINAL_PROMPT": "0"}
        result = await run("sh", "-c", script, env=bare_environment | env, cwd=folder)
        print(result.err)
        return result.out.split()

    return shell


async def test_clones_are_fetched_once_see_a_push_and_need_no_origin(forge, shell):
    first, second = forge.commit("acme/tool"), forge.commit("acme/tool")
    forge.git("acme/tool", "config", "receive.denyCurrentBranch", "ignore")
    env = {"URL": f"{forge.base}/acme/tool.git", "FIRST": first}
    push = """
    git clone -q $URL before && cp -r before behind && git -C before rev-parse HEAD
    head -c 1200000 /dev/urandom > before/large && git -C before add large
    git -C before -c user.name=t -c user.email=t commit -qm large && git -C before push -q
    git -C behind pull -q && git -C behind rev-parse HEAD
    """
    printed = await shell(push + WAYS, **env)
    pushed = forge.git("acme/tool", "rev-parse", "main").decode().strip()
    assert printed == [second, *[pushed] * 5, first]
    assert pushed != second
    forge.sent()
    assert await shell(WAYS, **env) == [*[pushed] * 4, first]
    assert forge.sent() < 10_000
    forge.origin.stop()
    assert await shell(WAYS, **env) == [*[pushed] * 4, first]


async def test_private_clone_with_lfs_is_fetched_once_and_only_for_its_owner(
    forge, shell, tmp_path
):
    program("git-lfs")
    forge.commit("private/tool", large := noise(2_000_000))
    (tmp_path / "expected").write_bytes(large)
    logins = [f"{OWNER}@", f"{OTHER}@", ""]
    script = "git lfs install --skip-repo >&2\n" + "".join(
        f"git clone -q {forge.base.replace('//', '//' + login)}/private/tool.git {number} && "
        f"cmp {number}/large ../expected && echo {number}\n"
        for number, login in enumerate(logins)
    )
    assert await shell(script) == await shell(script) == ["0"]
    assert (forge.cdn.sent(), forge.sent() < 110_000) == (len(large), True)
    forge.origin.stop(), forge.cdn.origin.stop()
    assert await shell(script) == ["0"]
