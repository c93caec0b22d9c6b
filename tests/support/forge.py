"""A host of git repositories in the manner of GitHub: `git http-backend`, archives and LFS."""

import json
import os
import re
import subprocess

from tests.support.messages import noise, response_bytes
from tests.support.sites import Site, as_file, as_json, basic, sha256

OWNER, OTHER = "owner:open-sesame", "other:another-password"
V2 = "Git-Protocol: version=2"
_ENVIRONMENT = {
    "PATH": os.environ["PATH"],
    "GIT_CONFIG_NOSYSTEM": "1",
    **{f"GIT_{who}_{what}": "t" for who in ("AUTHOR", "COMMITTER") for what in ("NAME", "EMAIL")},
}
_PASSED = {
    "CONTENT_TYPE": "content-type",
    "HTTP_CONTENT_ENCODING": "content-encoding",
    "GIT_PROTOCOL": "git-protocol",
}


def packets(*lines):
    """A number stands for a flush or a delimiter."""
    return b"".join(
        b"%04d" % line if isinstance(line, int) else f"{len(line) + 5:04x}{line}\n".encode()
        for line in lines
    )


def fetch_of(*commits, more=()):
    wants = [f"want {commit}" for commit in commits]
    return packets("command=fetch", "agent=git/2.39", 1, *more, *wants, "done", 0)


class Forge(Site):
    """Repositories under private/ are for the logins in `members`."""

    def __init__(self, origin, cdn, folder, name=None):
        super().__init__(origin, name)
        self.cdn, self.folder, self.large = cdn, folder, {}
        self.logins, self.members = {OWNER, OTHER}, {OWNER}
        self.action_for = lambda repository, data: {"href": cdn.sign(data)}
        self.spoil = lambda body: body

    def git(self, repository, *words, **options):
        options = {"env": _ENVIRONMENT, "cwd": self.folder / repository, "check": True} | options
        return subprocess.run(["git", *words], capture_output=True, **options).stdout

    def commit(self, repository, large=None):
        """It adds 100 kB, and `large` as an LFS object."""
        if not (folder := self.folder / repository).exists():
            folder.mkdir(parents=True)
            self.git(repository, "init", "-b", "main", "--template=")
        number = len(list(folder.iterdir()))
        (folder / f"file-{number}").write_bytes(noise(100_000, f"{repository}{number}"))
        if large:
            self.large[repository, sha256(large)] = large
            (folder / ".gitattributes").write_text("large filter=lfs -text\n")
            (folder / "large").write_text(
                "version https://git-lfs.github.com/spec/v1\n"
                f"oid sha256:{sha256(large)}\nsize {len(large)}\n"
            )
        self.git(repository, "add", ".")
        self.git(repository, "commit", "-m", "Add a file")
        return (folder / ".git/refs/heads/main").read_text().strip()

    def answer(self, visit):
        path, _, query = visit.path.partition("?")
        repository, rest = re.fullmatch(r"/(\w+/\w+)(?:\.git)?(/.*)", path).groups()
        login = next((each for each in self.logins if basic(each) == visit.login), None)
        if repository.startswith("private/") and login not in self.members:
            challenge = 'WWW-Authenticate: Basic realm="forge"'
            return response_bytes(challenge, status=404 if login else 401)
        if archive := re.fullmatch(r"/archive/(.+)\.(tar\.gz|zip)", rest):
            body = self.git(repository, "archive", f"--format={archive[2]}", archive[1])
            return self.cdn.redirect(body, status=302)
        if rest == "/info/lfs/objects/batch":
            objects = json.loads(visit.received)["objects"]
            return as_json({"objects": [self._grant(repository, each) for each in objects]})
        if data := self.large.get((repository, rest.removeprefix("/lfs/"))):
            return as_file(visit, data)
        return self._run_backend(visit, repository, rest, query)

    def _grant(self, repository, wanted):
        if (data := self.large.get((repository, wanted["oid"]))) is None:
            return wanted | {"error": {"code": 404, "message": "no such object"}}
        return wanted | {"actions": {"download": self.action_for(repository, data)}}

    def _run_backend(self, visit, repository, rest, query):
        env = _ENVIRONMENT | {name: visit.headers.get(field, "") for name, field in _PASSED.items()}
        env |= {"GIT_PROJECT_ROOT": str(self.folder / repository), "GIT_HTTP_EXPORT_ALL": "1"}
        env |= {"PATH_INFO": f"/.git{rest}", "QUERY_STRING": query, "REMOTE_USER": "any"}
        env |= {"REQUEST_METHOD": visit.method}
        output = self.git(repository, "http-backend", env=env, input=visit.received, check=False)
        head, _, body = output.partition(b"\r\n\r\n")
        fields = head.decode().splitlines()
        status = int(fields.pop(0).split()[1]) if fields[0].startswith("Status") else 200
        return response_bytes(*fields, status=status, body=self.spoil(body))
