"""skopeo, which sends nothing for a loopback address to a proxy, and so is given a name."""

import json
from itertools import count

import bcrypt
import pytest

from tests.real.conftest import free_port, program, run
from tests.support.messages import noise
from tests.support.registry import OTHER, OWNER, Registry, image_of
from tests.support.sites import Cdn, sha256


@pytest.fixture
def start(restart, ca_file):
    return lambda **more: restart(
        preset="containers", intercept="site.test", upstream_ca=ca_file, **more
    )


@pytest.fixture
def copy(bare_environment, tmp_path):
    async def copy(proxy, *words):
        (settings := tmp_path / "registries.conf").touch()
        environment = bare_environment | {
            "https_proxy": f"http://{proxy.address}",
            "SSL_CERT_FILE": str(proxy.ca_path),
            "CONTAINERS_REGISTRIES_CONF": str(settings),
            "XDG_RUNTIME_DIR": str(tmp_path),
            # Even root then keeps its records in HOME.
            "_CONTAINERS_ROOTLESS_UID": "1000",
        }
        return await run(program("skopeo"), "--insecure-policy", "copy", *words, env=environment)

    return copy


@pytest.fixture
def pull(copy, tmp_path):
    numbers = count()

    async def pull(proxy, name, login=None):
        """The set of its parts, or None."""
        folder, words = tmp_path / f"image-{next(numbers)}", ["--src-creds", login] * bool(login)
        if (await copy(proxy, *words, f"docker://{name}", f"dir:{folder}")).status:
            return None
        return {path.read_bytes() for path in folder.iterdir() if path.name != "version"}

    return pull


async def test_pulls_with_tokens_and_signed_redirects(start, pull, tls_origin, start_origin):
    cdn = Cdn(await start_origin(tls=tls_origin.tls))
    registry, host = Registry(tls_origin, cdn, "site.test"), f"site.test:{tls_origin.port}"
    proxy, private = await start(), set(registry.push("private/app", noise(2_000_000)))
    for content in (b"first", b"moved"):
        public = set(registry.push("app", content))
        assert await pull(proxy, f"{host}/app:1") == public
    assert await pull(proxy, f"{host}/private/app:1", OWNER) == private
    cdn.sent()
    for _ in ("up", "down"):
        assert await pull(proxy, f"{host}/app:1") == public
        assert await pull(proxy, f"{host}/private/app:1", OWNER) == private
        assert await pull(proxy, f"{host}/private/app:1", OTHER) is None
        assert (cdn.sent(), registry.manifests_pulled()) == (0, 4)
        tls_origin.stop()
        proxy = await start()


async def test_push_and_pulls_with_a_real_registry_and_passwords(
    start, copy, pull, start_server, authority, tmp_path
):
    port, keys, passwords = free_port(), tmp_path / "keys.pem", tmp_path / "htpasswd"
    authority.issue_cert("site.test").private_key_and_cert_chain_pem.write_to_path(keys)
    user, password = OWNER.encode().split(b":")
    passwords.write_bytes(b"%b:%b\n" % (user, bcrypt.hashpw(password, bcrypt.gensalt(4))))
    settings = {
        "version": "0.1",
        "log": {"accesslog": {"disabled": True}},
        "storage": {"filesystem": {"rootdirectory": str(tmp_path / "registry")}},
        "auth": {"htpasswd": {"realm": "test", "path": str(passwords)}},
        "http": {"addr": f"127.0.0.1:{port}", "tls": {"certificate": str(keys), "key": str(keys)}},
    }
    (tmp_path / "registry.yml").write_text(json.dumps(settings))
    await start_server(port, program("docker-registry"), "serve", tmp_path / "registry.yml")
    image, name = image_of(noise(2_000_000)), f"site.test:{port}/app:1"
    (folder := tmp_path / "built").mkdir()
    for part in image:
        (folder / ("manifest.json" if part is image[0] else sha256(part))).write_bytes(part)

    proxy = await start()
    pushed = await copy(proxy, "--dest-creds", OWNER, f"dir:{folder}", f"docker://{name}")
    assert pushed.status == 0, pushed.err
    assert await pull(proxy, name, OWNER) == set(image)
    for is_offline in (False, True):
        proxy = await start(offline=is_offline)
        assert await pull(proxy, name, OWNER) == set(image)
        assert await proxy.metric("response_bytes_total miss TCP_MISS") < 2000
        assert await pull(proxy, name) is await pull(proxy, name, OTHER) is None
