"""An image registry in the manner of Docker Hub: tokens, and layers at signed URLs."""

import json
import re
import secrets
import zlib
from collections import defaultdict
from urllib.parse import parse_qs

from tests.support.messages import response_bytes
from tests.support.sites import Site, as_file, as_json, basic, bearer, sha256

OWNER, OTHER = "owner:open-sesame", "other:another-password"
MANIFEST = "application/vnd.oci.image.manifest.v1+json"
ACCEPT = f"Accept: {MANIFEST}"


def digest_of(data):
    return f"sha256:{sha256(data)}"


def image_of(*contents):
    """Its manifest, its configuration and its layers."""

    def about(data, kind):
        media_type = f"application/vnd.oci.image.{kind}"
        return {"mediaType": media_type, "size": len(data), "digest": digest_of(data)}

    # The gzip module's header differs between versions of Python, and digests must not.
    layers = [zlib.compress(each, 0, wbits=31) for each in contents]
    root = {"type": "layers", "diff_ids": list(map(digest_of, contents))}
    config = json.dumps({"architecture": "amd64", "os": "linux", "rootfs": root}).encode()
    manifest = {
        "schemaVersion": 2,
        "mediaType": MANIFEST,
        "config": about(config, "config.v1+json"),
        "layers": [about(layer, "layer.v1.tar+gzip") for layer in layers],
    }
    return [json.dumps(manifest).encode(), config, *layers]


class Registry(Site):
    """Repositories under private/ are for the logins in `members`."""

    def __init__(self, origin, cdn, name=None):
        super().__init__(origin, name)
        self.cdn, self.held, self.tokens = cdn, defaultdict(dict), {}
        self.logins, self.members = {OWNER, OTHER}, {OWNER}

    def push(self, repository, *contents, tag="1"):
        image = image_of(*contents)
        self.held[repository] |= {tag: image[0]} | {digest_of(each): each for each in image}
        return image

    def blob_url(self, repository, blob):
        return f"{self.base}/v2/{repository}/blobs/{digest_of(blob)}"

    def token_url(self, repository, actions="pull"):
        return f"{self.base}/token?service=mock&scope=repository:{repository}:{actions}"

    def manifests_pulled(self):
        return sum(each.method == "GET" and "/manifests/" in each.path for each in self.visits)

    def answer(self, visit):
        path, _, query = visit.path.partition("?")
        if path == "/token":
            return self._issue(visit, parse_qs(query or visit.received.decode()))
        asked = re.fullmatch(r"/v2/(.+)/(manifests|blobs)/([^/]+)", path)
        login, names = self.tokens.get(visit.login.rpartition(" ")[2], (None, None))
        if names is None or (asked and not self._allows(login, names, asked[1])):
            challenge = f'WWW-Authenticate: Bearer realm="{self.base}/token",service="mock"'
            return as_json({"errors": [{"code": "UNAUTHORIZED"}]}, challenge, status=401)
        if not asked or (body := self.held[asked[1]].get(asked[3])) is None:
            return None
        if asked[2] == "blobs":
            return self.cdn.redirect(body) if self.cdn else as_file(visit, body)
        fields = f"Content-Type: {MANIFEST}", f"Docker-Content-Digest: {digest_of(body)}"
        return response_bytes(*fields, body=body)

    def _allows(self, login, names, repository):
        is_open = login in self.members & self.logins or not repository.startswith("private/")
        return repository in names and is_open

    def _issue(self, visit, asked):
        given = visit.login if "authorization" in visit.headers else None
        if "password" in asked:
            given = basic(f"{asked['username'][0]}:{asked['password'][0]}")
        login = next((each for each in self.logins if basic(each) == given), None)
        if given and not login:
            return response_bytes(status=401)
        token = f"tok{secrets.token_hex(16)}"
        self.tokens[token] = login, {scope.split(":")[1] for scope in asked.get("scope", [])}
        return as_json({"token": token, "access_token": token, "expires_in": 300})


async def authorisation(proxy, registry, repository, login=None):
    """The fields that a client has after the challenge. None if it got no token."""
    await proxy.fetch(f"{registry.base}/v2/")
    got = await proxy.fetch(registry.token_url(repository), *([basic(login)] if login else []))
    return [bearer(json.loads(got.body)["token"])] if got.status == 200 else []


async def pull(proxy, registry, repository, login=None, tag="1"):
    """The image, or None if any of it is not served."""
    fields = await authorisation(proxy, registry, repository, login)
    base = f"{registry.base}/v2/{repository}"
    got = [await proxy.fetch(f"{base}/manifests/{tag}", ACCEPT, *fields)]
    if got[0].status != 200:
        return None
    manifest = json.loads(got[0].body)
    for blob in (manifest["config"], *manifest["layers"]):
        got.append(await proxy.fetch(f"{base}/blobs/{blob['digest']}", *fields))
    return [each.body for each in got] if all(each.status == 200 for each in got) else None
