"""huggingface_hub, with hf_xet installed and a hub that offers Xet."""

import sys

import pytest

from tests.real.conftest import run
from tests.support.hub import LARGE, OTHER, OWNER, Hub
from tests.support.sites import Cdn

FLAGS = ("--preset", "models", "--intercept", "127.0.0.1")
# Each argument is HOME,REPOSITORY,TYPE,TOKEN. It prints where each snapshot is, or that it failed.
SCRIPT = """
import sys, hf_xet
from huggingface_hub import snapshot_download
for home, name, kind, token in (each.split(",") for each in sys.argv[1:]):
    try:
        print(snapshot_download(name, cache_dir=home, repo_type=kind, token=token or False))
    except Exception:
        print("failed")
"""


@pytest.fixture
async def hub(tls_origin, start_origin):
    return Hub(tls_origin, Cdn(await start_origin(tls=tls_origin.tls)))


@pytest.fixture
def download(hub, tmp_path):
    async def download(runner, *jobs, env=(), **options):
        """The files of each snapshot."""
        env = {"HF_ENDPOINT": hub.base, "HF_HUB_DISABLE_TELEMETRY": "1", **dict(env)}
        result = await runner(sys.executable, "-c", SCRIPT, *jobs, env=env, cwd=tmp_path, **options)
        assert result.status == 0, result.err
        return [
            {path.name: path.read_bytes() for path in (tmp_path / line).glob("*")}
            for line in result.out.splitlines()
        ]

    return download


async def test_run_keeps_xet_out_and_leaves_the_client_its_own_cache(hub, download, through):
    model, data = hub.commit("acme/tiny", 2_000_000), hub.commit("acme/data")
    own = hub.commit("gated/a")
    jobs = ["a,acme/tiny,model,", "b,acme/tiny,model,", "a,acme/data,dataset,"]
    got = await download(through, *jobs, f"a,gated/a,model,{OWNER}", flags=FLAGS)
    assert (got, hub.files_fetched(), hub.xet_requests()) == ([model, model, data, own], 6, 0)
    hub.origin.stop()
    # Without its token, the last one can come only from the client's own cache.
    jobs = ["c,acme/tiny,model,", "c,acme/data,dataset,", "c,gated/a,model,", "a,gated/a,model,"]
    assert await download(through, *jobs, flags=FLAGS) == [model, data, {}, own]


async def test_serve_keeps_xet_out_and_a_gated_model_to_its_members(
    hub, download, serve, bare_environment, ca_file, cache_dir
):
    gated = hub.commit("gated/a", 2_000_000)
    served = await serve(*FLAGS, "--upstream-ca", ca_file, "--cache-dir", cache_dir)
    env = bare_environment | {
        "https_proxy": served.url,
        "SSL_CERT_FILE": str(cache_dir / "ca" / "ca.pem"),
    }
    # The client resumes by itself.
    hub.cdn.cut = 1_500_000
    jobs = [f"{n},gated/a,model,{token}" for n, token in enumerate([OWNER, OWNER, OTHER, ""])]
    assert await download(run, *jobs, env=env) == [gated, gated, {}, {}]
    assert (hub.cdn.sent(), hub.xet_requests()) == (len(gated[LARGE]), 0)

    direct = bare_environment | {"SSL_CERT_FILE": str(ca_file)}
    await download(run, f"direct,gated/a,model,{OWNER}", env=direct)
    assert hub.xet_requests() > 0
