"""What `run` gives its command and says at the end, and errands on its folder."""

import json
import ssl

import pytest

from proxy.launch import jvm
from proxy.launch.environment import for_command, named_roots
from tests.real.conftest import COMMAND, program, run
from tests.support.messages import FRESH, TAG, noise, response_bytes

PRESET = ("--preset", "packages")


async def test_script_without_a_first_line_and_a_tmpdir_that_is_not_ascii(through, tmp_path):
    (script := tmp_path / "build").write_text('test -s "$SSL_CERT_FILE" && exit "$1"\n')
    script.chmod(0o755)
    (folder := tmp_path / "一時").mkdir()
    result = await through(script, 7, flags=PRESET, env={"TMPDIR": str(folder)})
    assert (result.status, "no request came to the proxy" in result.err) == (7, True)


async def test_summary_suspects_the_ca_when_no_request_follows_a_handshake(through, tls_origin):
    wget = ("env", "-u", "WGETRC", "-u", "SSL_CERT_FILE", program("wget"), "-qO-", tls_origin.url)
    result = await through(*wget, flags=("--intercept", "127.0.0.1"))
    assert result.status != 0
    assert "connected by HTTPS but sent no request" in result.err


async def test_dnf_is_told_of_the_ca_before_the_users_own_options(through, tmp_path):
    (dnf := tmp_path / "dnf").write_text('#!/bin/sh\necho "$@" "$SSL_CERT_FILE"\n')
    dnf.chmod(0o755)
    result = await through("dnf", "install", flags=PRESET, env={"PATH": str(tmp_path)})
    option, own, bundle = result.out.split()
    assert (option, own) == (f"--setopt=sslcacert={bundle}", "install")


async def test_summary_names_tunnelled_hosts_and_unvalidated_copies(
    through, origin, tls_origin, ca_file
):
    origin.serving = response_bytes(TAG, "Age: 10800")
    tls_origin.serving = response_bytes(body=noise(50_000).hex().encode())
    curl = (program("curl"), "-fsS", "--cacert", ca_file, f"{origin.base}/simple/a/")
    first = await through(*curl, tls_origin.url, flags=PRESET)
    assert first.err.endswith(f"to cache them, add --intercept {tls_origin.authority}\n")
    origin.stop()
    second = await through(*curl, flags=PRESET)
    assert second.err.endswith("used 1 stored copy that could not be validated, 3 hours old\n")


def test_roots_come_from_a_hashed_folder_and_a_java_store(ca_file, tmp_path):
    pem, store = ca_file.read_text(), tmp_path / "my store"
    ca_file.rename(tmp_path / "0123abcd.0")
    assert named_roots({"SSL_CERT_DIR": f"/missing:{tmp_path}", "JAVA_HOME": "/missing"}) == pem
    store.write_bytes(jvm.trust_store([ssl.PEM_cert_to_DER_cert(pem)]))
    assert named_roots({"MAVEN_OPTS": f'-Djavax.net.ssl.trustStore="{store}"'}) == pem


def test_condas_own_ca_stays_trusted_and_its_checks_stay_off(ca_file, tmp_path):
    own, pem = {"HOME": str(tmp_path), "JAVA_HOME": "/missing", "PATH": ""}, ca_file.read_text()
    (tmp_path / ".condarc").write_text(f"ssl_verify: '{ca_file}'\n")
    assert named_roots(own) == pem
    given = for_command(own, "http://127.0.0.1:9", pem, tmp_path)
    assert given["MAMBA_SSL_VERIFY"] == given["CONDA_SSL_VERIFY"] == given["SSL_CERT_FILE"]
    (tmp_path / ".condarc").write_text("ssl_verify: False\n")
    assert "MAMBA_SSL_VERIFY" not in for_command(own, "http://127.0.0.1:9", pem, tmp_path)


def test_java_keeps_the_users_options_and_is_shown_no_password(tmp_path):
    own = {"JAVA_TOOL_OPTIONS": "-Xmx1g", "MAVEN_OPTS": "-Djavax.net.ssl.trustStore=/own"}
    given = jvm.variables(own, "http://run:secret@127.0.0.1:9", [".a.test"], tmp_path)
    for_all, for_maven = given["JAVA_TOOL_OPTIONS"].split(), given["MAVEN_OPTS"].split()
    assert for_all[:2] == ["-Xmx1g", "-Dhttp.nonProxyHosts=a.test|*.a.test"]
    assert "-Dhttps.proxyPort=9" in for_all
    assert "secret" not in given["JAVA_TOOL_OPTIONS"]
    assert for_maven[1] == f"-Djavax.net.ssl.trustStore={tmp_path}"
    assert "-Dhttps.proxyPassword=secret" in for_maven
    assert jvm.variables({"JAVA_OPTS": "-Dhttps.proxyHost=a.test"}, "http://b:9", [], None) == {}


@pytest.mark.parametrize("is_held", [True, False])
async def test_commands_work_on_a_folder(serve, origin, cache_dir, is_held):
    async def ask(*words):
        return json.loads((await run(COMMAND, *words, "--cache-dir", cache_dir, "--json")).out)

    origin.serving = response_bytes(FRESH)
    proxy = await serve("--cache-dir", cache_dir, "--policy", "lfu")
    await proxy.curl(origin.url, origin.url, f"{origin.base}/b")
    if not is_held:
        await proxy.stop()
        order = (cache_dir / "store/order").read_bytes()
    assert (await ask("explain", origin.url))["summary"] == "Stored and fresh."
    [listed] = await ask("list", "--prefix", origin.url)
    status = await ask("status")
    assert (listed["url"], listed["bytes"]) == (origin.url, 4)
    assert (status["in_use"], status["lifetime"]["hits"]) == (is_held, 1)
    assert is_held or (cache_dir / "store/order").read_bytes() == order
    assert await ask("purge", origin.url) == [{"cache_dir": str(cache_dir), "purged": 1}]
    assert (await ask("purge", "--all"))[0]["purged"] == 1


async def test_errand_within_a_run_and_mistakes(through, tmp_path):
    folder = ("--cache-dir", tmp_path / "cache")
    missing = await run(COMMAND, "purge", "--all", *folder)
    assert (missing.status, "holds no cache" in missing.err, folder[1].exists()) == (1, True, False)
    within = await through(COMMAND, "explain", "no url", *folder, flags=folder)
    assert (within.status, "write the URL in full" in within.err) == (2, True)
