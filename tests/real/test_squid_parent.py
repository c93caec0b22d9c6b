import asyncio
import socket
from contextlib import suppress
from subprocess import DEVNULL

import pytest

from tests.real.conftest import program
from tests.support.messages import FRESH, response_bytes

# The helper takes any user whose password is "secret".
SETTINGS = r"""
http_port 127.0.0.1:{port}
auth_param basic program /bin/sed -u -e /.secret$/cOK -e cERR
acl users proxy_auth REQUIRED
acl here dst 127.0.0.1
http_access allow users here
cache deny all
access_log none
cache_log /dev/null
pid_filename none
netdb_filename none
pinger_enable off
dns_nameservers 127.0.0.1
visible_hostname parent.test
shutdown_lifetime 0 seconds
"""


@pytest.fixture
async def squid(tmp_path):
    with socket.create_server(("127.0.0.1", 0)) as free:
        port = free.getsockname()[1]
    (settings := tmp_path / "squid.conf").write_text(SETTINGS.format(port=port))
    process = await asyncio.create_subprocess_exec(
        program("squid", "/usr/sbin/squid"),
        "-N",
        "-n",
        f"test{port}",
        "-f",
        settings,
        stderr=DEVNULL,
    )
    while process.returncode is None:
        with suppress(ConnectionError):
            (await asyncio.open_connection("127.0.0.1", port))[1].close()
            break
    yield f"127.0.0.1:{port}"
    process.terminate()
    await process.wait()


async def test_squid_is_the_parent_of_all_three_kinds_of_traffic(
    squid, serve, origin, tls_origin, ca_file
):
    origin.serving = tls_origin.serving = response_bytes(FRESH)
    flags = ("--disk", 0, "--upstream-ca", ca_file, "--parent")
    blind = await serve(*flags, f"http://ann:secret@{squid}")
    decrypting = await serve(*flags, f"http://ann:secret@{squid}", "--intercept", "127.0.0.1")
    own_ca = decrypting.banner.partition("CA ")[2].split()[0]
    assert (await blind.curl(origin.url)).out == "body"
    assert (await blind.curl("--cacert", ca_file, tls_origin.url)).out == "body"
    assert (await decrypting.curl("--cacert", own_ca, tls_origin.url)).out == "body"
    assert "squid" in origin.visits[0].headers["via"]
    log = await blind.stop() + await decrypting.stop()
    assert (log.count("FIRSTUP_PARENT/127.0.0.1"), "secret" in log) == (3, False)
    refused = await serve(*flags, f"http://ann:wrong@{squid}")
    for url in (origin.url, tls_origin.url):
        assert "502" in (await refused.curl("--fail", url)).err
