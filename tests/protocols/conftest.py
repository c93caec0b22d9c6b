import pytest

from tests.real.conftest import program
from tests.support.forge import Forge
from tests.support.registry import Registry
from tests.support.sites import Cdn


@pytest.fixture
def start(restart):
    """Each call stops the last proxy, and starts another on the same folder. As under `run`,
    requests come while the store is loading."""
    rules = [{"host": "127.0.0.1", "path": "*/archive/*", "protocol": "github-archive"}]
    usual = {"preset": ["packages", "containers", "models"], "rules": rules, "log_query": True}
    return lambda **settings: restart(loaded=False, **usual | settings)


@pytest.fixture
async def proxy(start):
    return await start()


@pytest.fixture
async def cdn(start_origin):
    return Cdn(await start_origin())


@pytest.fixture
def registry(origin, cdn):
    return Registry(origin, cdn)


@pytest.fixture
def forge(origin, cdn, tmp_path):
    program("git")
    return Forge(origin, cdn, tmp_path / "forge")


@pytest.fixture(params=["down", "offline"])
def outage(request, start):
    """Gives a new proxy, which knows only what is on disk, and gets no answer from these sites."""

    async def begin(*sites):
        for site in sites:
            site.origin.stop()
        return await start(offline=request.param == "offline")

    return begin


@pytest.fixture
def all_it_shows(start, cache_dir):
    """Stops the proxy. Gives its log, what its dashboard and `explain` say, and its files."""

    async def gather(proxy, *urls):
        shown = [await proxy.api(page) for page in ("status", "traffic", "objects")]
        shown.append(await proxy.metrics())
        shown += [await proxy.api("explain", params={"url": url}) for url in urls]
        await proxy.fetch("http://last.test/")
        while "last.test" not in (line := await proxy.log_line()):
            shown.append(line)
        await start()
        files = [path.read_bytes() for path in cache_dir.rglob("*") if path.is_file()]
        return b"".join([str(shown).encode(), *files])

    return gather
