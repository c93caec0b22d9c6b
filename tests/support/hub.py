"""A model hub in the manner of Hugging Face. It offers Xet, but cannot deliver by it."""

import hashlib
import json
import re
import secrets

from tests.support.messages import noise, response_bytes
from tests.support.sites import Site, as_file, as_json, bearer, sha256

AGENT = "User-Agent: unknown/None; hf_hub/2.8.0"
OWNER, OTHER = "hf_owner_secret", "hf_other_secret"
SMALL, LARGE = "config.json", "model.safetensors"
_ROUTE = re.compile(
    r"(/api/(?:resolve-cache/)?(?:model|dataset)s|/datasets|)/(old-name|\w+/\w+)"
    r"/(revision|tree|resolve|xet-read-token|)/?(\w+)/?([^?]*).*"
)


def blob_id(data):
    return hashlib.sha1(b"blob %d\0" % len(data) + data).hexdigest()


class Hub(Site):
    """Anyone may list what is under gated/, but only `members` may read it, or see private/."""

    def __init__(self, origin, cdn):
        super().__init__(origin)
        self.cdn, self.commits, self.heads = cdn, {}, {}
        self.tokens, self.members = {OWNER, OTHER}, {OWNER}

    def commit(self, repository, size=100_000, **more):
        self.heads[repository] = commit = secrets.token_hex(20)
        files = {SMALL: json.dumps(commit).encode(), LARGE: noise(size, commit)} | more
        self.commits[repository, commit] = files
        return files

    def url(self, repository, name=LARGE, revision="main"):
        return f"{self.base}/{repository}/resolve/{revision}/{name}"

    def xet_requests(self):
        return sum("xet-read-token" in visit.path for visit in self.visits)

    def files_fetched(self):
        visits = [each for each in self.visits if "/resolve-cache/" in each.path] + self.cdn.visits
        return sum(each.method == "GET" for each in visits)

    def answer(self, visit):
        if not (route := _ROUTE.fullmatch(visit.path)):
            return None
        api, repository, verb, revision, name = route.groups()
        if repository == "old-name":
            moved = visit.path.replace(repository, "acme/tiny")
            return response_bytes(f"Location: {moved}", status=307)
        token = next((each for each in self.tokens if bearer(each) == visit.login), None)
        is_listing = verb in ("revision", "tree")
        if token not in self.members and repository.startswith(("private/", "gated/")):
            if repository.startswith("private/"):
                return response_bytes("X-Error-Code: RepoNotFound", status=404 if token else 401)
            if not is_listing:
                return response_bytes("X-Error-Code: GatedRepo", status=403 if token else 401)
        commit = self.heads.get(repository) if revision == "main" else revision
        if verb == "xet-read-token" or (files := self.commits.get((repository, commit))) is None:
            return response_bytes("X-Error-Code: RevisionNotFound", status=404)
        if is_listing:
            return as_json(_tree(files) if verb == "tree" else _about(repository, commit, files))
        return self._file(visit, repository, commit, name, files.get(name), "cache" in api)

    def _file(self, visit, repository, commit, name, data, is_from_cache):
        at = f"X-Repo-Commit: {commit}"
        if data is None:
            return response_bytes(at, "X-Error-Code: EntryNotFound", status=404)
        if is_from_cache:
            return as_file(visit, data, at, f'ETag: W/"{blob_id(data)}"')
        if name != LARGE:
            place = f"Location: /api/resolve-cache/models/{repository}/{commit}/{name}?etag=1"
            return response_bytes(at, place, f'X-Linked-Etag: "{blob_id(data)}"', status=307)
        fields = [
            *(at, f'X-Linked-Etag: "{sha256(data)}"', f"X-Linked-Size: {len(data)}"),
            f"X-Xet-Hash: {sha256(data + b'xet')}",
            f'Link: <{self.base}/api/models/{repository}/xet-read-token/{commit}>; rel="xet-auth"',
        ]
        if "xet-fileinfo" in visit.headers.get("accept", ""):
            return as_json({"hash": sha256(data + b"xet")}, *fields)
        return self.cdn.redirect(data, *fields, status=302)


def _about(repository, commit, files):
    return {"id": repository, "sha": commit, "siblings": [{"rfilename": name} for name in files]}


def _tree(files):
    def entry(name, data):
        lfs = {"oid": sha256(data), "size": len(data), "pointerSize": 132}
        more = {"lfs": lfs, "xetHash": sha256(data + b"xet")} if name == LARGE else {}
        return {"type": "file", "path": name, "size": len(data), "oid": blob_id(data)} | more

    return [entry(*each) for each in files.items()]


async def snapshot(proxy, hub, repository, token=None, only=None):
    """As huggingface_hub takes one. None if any of it is not served."""

    async def ask(url, method="GET"):
        fields = [AGENT, *([bearer(token)] if token else [])]
        got = await proxy.fetch(url, *fields, method=method)
        return await ask(hub.base + got["Location"], method) if got.status == 307 else got

    about = await ask(f"{hub.base}/api/models/{repository}/revision/main")
    if about.status != 200:
        return None
    commit, files = json.loads(about.body)["sha"], {}
    tree = await ask(
        f"{hub.base}/api/models/{repository}/tree/{commit}?recursive=true&expand=false"
    )
    if tree.status != 200:
        return None
    for name in only or [each["path"] for each in json.loads(tree.body)]:
        for method in ("HEAD", "GET"):
            if (got := await ask(hub.url(repository, name, commit), method)).status != 200:
                return None
        files[name] = got.body
    return files
