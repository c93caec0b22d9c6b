"""`gammaproxy run` and `gammaproxy ca`."""

import asyncio
import os
import re
import signal
import ssl
import sys
from subprocess import PIPE

import pytest
import trustme

from tests.real.conftest import COMMAND, program, run
from tests.support.messages import FRESH, noise, response_bytes
from tests.support.proxy import scrape

INTERCEPT = ("--intercept", "127.0.0.1")


@pytest.fixture
def start_shell(cleanup, bare_environment):
    """A run of a shell that takes its commands from the test."""

    async def end(process):
        process.stdin.close()
        await process.wait()

    async def start(*flags):
        process = await asyncio.create_subprocess_exec(
            *(COMMAND, "run", *map(str, flags), "--", "sh"),
            stdin=PIPE,
            stdout=PIPE,
            stderr=PIPE,
            env=bare_environment,
        )
        cleanup.push_async_callback(end, process)
        await ask(process, "echo ready")
        return process

    return start


async def ask(shell, line):
    shell.stdin.write(f"{line}\n".encode())
    return (await shell.stdout.readline()).decode().strip()


async def test_tools_trust_the_ca_and_the_summary_counts_their_hits(through, tls_origin, tmp_path):
    tls_origin.serving, url = response_bytes(FRESH, body=bytes(100_000)), tls_origin.url
    (tmp_path / ".wgetrc").write_text("quiet = on")
    script = (
        f"{program('curl')} -sS {url} && {program('wget')} -O- {url} && {sys.executable} -c "
        f"'import urllib.request as r; r.urlopen(\"{url}\").read()'"
    )
    result = await through(
        "sh", "-c", script, flags=[*INTERCEPT, "--access-log", "log"], cwd=tmp_path
    )
    assert (result.status, len(result.out)) == (0, 200_000)
    assert re.fullmatch(
        r"gammaproxy: 2 hits of 3 requests, 19... KiB saved, 9... KiB fetched\n", result.err
    )
    assert (tmp_path / "log").read_text().count(url) == 3


async def test_bundle_keeps_the_systems_roots_and_those_named(through, tls_origin, tmp_path):
    company = trustme.CA()
    company.private_key_pem.write_to_path(own := tmp_path / "company.pem")
    company.cert_pem.write_to_path(own, append=True)
    script = 'cat "$NODE_EXTRA_CA_CERTS"; echo "$SSL_CERT_FILE" >&2'
    result = await through("sh", "-c", script, flags=INTERCEPT, env={"PIP_CERT": str(own)})
    assert company.cert_pem.bytes().decode() in result.out
    assert (tmp_path / "gammaproxy/ca/ca.pem").read_text() in result.out
    assert "PRIVATE KEY" not in result.out
    assert len(ssl.create_default_context(cadata=result.out).get_ca_certs()) > 20
    assert not os.access(result.err.splitlines()[0], os.F_OK)


@pytest.mark.parametrize(
    ("command", "status"),
    [(["sh", "-c", "exit 7"], 7), (["sh", "-c", "kill $$"], 143), (["no-such"], 127), (["/"], 126)],
)
async def test_exit_status_is_the_commands(through, command, status):
    result = await through(*command, flags=["--disk", "0"])
    assert (result.status, result.out, result.err.count("\n")) == (status, "", 1)


async def test_signals_are_passed_on(start_shell):
    shell = await start_shell()
    await ask(
        shell, "trap 'exit 9' TERM; trap 'echo int' INT; echo set; while :; do sleep .05; done"
    )
    shell.send_signal(signal.SIGINT)
    assert await shell.stdout.readline() == b"int\n"
    shell.terminate()
    assert await shell.wait() == 9


async def test_runs_share_a_cache_but_not_their_flags_and_may_end_in_any_order(
    start_shell, origin, serve, tmp_path
):
    cache = ("--cache-dir", tmp_path / ("long" * 30))
    first = await start_shell(*cache)
    second, offline = (
        await start_shell(*cache, "--disk", "1GiB"),
        await start_shell(*cache, "--offline"),
    )
    status = f"curl -so /dev/null -w '%{{http_code}} %{{size_download}}\\n' {origin.url}"
    assert (await ask(offline, status)).startswith("504")

    # The first run starts a download, and ends while the second is reading it.
    first.stdin.write(f"curl -sN {origin.url} | head -c 1; echo\n".encode())
    visit, response = await origin.next_visit(), response_bytes(FRESH, body=b"x" + noise(9999))
    visit.send(response[:-9999])
    await first.stdout.readexactly(1)
    second.stdin.write(f"curl -sN {origin.url}\n".encode())
    await second.stdout.readexactly(1)
    visit.send(response[-9999:-5000])
    await second.stdout.readexactly(4999)
    first.terminate()
    await first.wait()
    visit.finish(response[-5000:])
    assert await second.stdout.readexactly(5000) == response[-5000:]

    assert (await ask(offline, status), len(origin.visits)) == ("200 10000", 1)
    said = [(await shell.communicate(b"exit\n"))[1].decode() for shell in (second, offline)]
    assert "ignoring --disk" in said[0]
    assert [": 1 hit of " in each for each in said] == [True, True]
    # The last has waited for the folder to be free.
    await (await serve(*cache)).stop()


async def test_run_uses_a_serving_proxy_with_its_settings(
    serve, through, tls_origin, tmp_path, bare_environment
):
    (users := tmp_path / "users").write_text("ann:{SHA}" + "A" * 27 + "=")
    flags = ("--cache-dir", tmp_path / "gammaproxy", "--htpasswd", users, *INTERCEPT)
    served, tls_origin.serving = await serve(*flags), response_bytes(FRESH)
    # As if the shell's variables named that very proxy.
    for env in ({}, {"https_proxy": served.url}):
        assert (await through("curl", "-sS", tls_origin.url, env=env)).out == "body"
    assert (await scrape(served.admin_url))["gammaproxy_requests_total hit TCP_MEM_HIT"] == 1
    assert (await served.stop()).count(f"{tls_origin.url} run ") == 2


async def test_run_chains_to_the_proxy_in_the_environment(through, proxy, tls_origin):
    tls_origin.serving = response_bytes(FRESH)
    env = {"HTTPS_PROXY": f"http://{proxy.address}"}
    inner = (COMMAND, "run", "--", "curl", "-sS", tls_origin.url)
    assert (await through(*inner, flags=INTERCEPT, env=env)).out == "body"
    assert await proxy.logged() == ["TCP_TUNNEL/200"]
    refused = await through("true", env={"all_proxy": "socks5://user:secret@127.0.0.1:1"})
    assert (refused.status, "all_proxy" in refused.err, "secret" in refused.err) == (2, True, False)


async def test_run_says_why_a_tool_rejects_the_ca(through, tls_origin, ca_file):
    result = await through("curl", "-s", "--cacert", ca_file, tls_origin.url, flags=INTERCEPT)
    assert (result.status, result.err.count("gammaproxy ca")) == (60, 1)


async def test_ca_is_made_once_with_a_private_key(tmp_path):
    results = await asyncio.gather(*(run(COMMAND, "ca", "--cache-dir", tmp_path) for _ in range(3)))
    assert {(each.status, each.out) for each in results} == {(0, f"{tmp_path}/ca/ca.pem\n")}
    assert "update-ca-certificates" in results[0].err
    assert (tmp_path / "ca/ca.key").stat().st_mode & 0o777 == 0o600
    (tmp_path / "ca/ca.key").write_text("damaged")
    damaged = await run(COMMAND, "ca", "--cache-dir", tmp_path)
    assert (damaged.status, f"Delete {tmp_path}/ca" in damaged.err) == (1, True)
