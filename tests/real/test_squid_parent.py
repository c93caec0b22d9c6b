import pytest

from tests.real.conftest import start_squid
from tests.support.messages import FRESH, response_bytes

# The helper takes any user whose password is "secret".
ACCESS = """
auth_param basic program /bin/sed -u -e /.secret$/cOK -e cERR
acl users proxy_auth REQUIRED
http_access allow users here
"""


@pytest.fixture
async def squid(start_server, tmp_path):
    return f"127.0.0.1:{await start_squid(start_server, tmp_path, ACCESS)}"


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
