"""Small package repositories in a folder, and a plain file server for them."""

import base64
import gzip
import hashlib
import io
import json
import subprocess
import tarfile
import zipfile
from urllib.parse import unquote

from tests.support.messages import date, response_bytes

_MEDIA_TYPES = {".html": "text/html", ".json": "application/json"}


class Repository:
    """Its files have ETags and look old, so a cache that guessed their lifetime would keep them."""

    def __init__(self, origin, folder):
        self.origin, self.folder = origin, folder
        origin.serving = self._serve

    def fetched(self, suffix):
        """How often the origin has heard of such files."""
        return sum(visit.path.endswith(suffix) for visit in self.origin.visits)

    def write(self, name, content):
        path = self.folder / name
        path.parent.mkdir(parents=True, exist_ok=True)
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        return path

    def publish_wheel(self, version):
        content, info = io.BytesIO(), f"demo-{version}.dist-info"
        with zipfile.ZipFile(content, "w") as wheel:
            wheel.writestr("demo.txt", version)
            wheel.writestr(
                f"{info}/METADATA", f"Metadata-Version: 2.1\nName: demo\nVersion: {version}\n"
            )
            wheel.writestr(f"{info}/WHEEL", "Wheel-Version: 1.0\nRoot-Is-Purelib: true\n")
            wheel.writestr(f"{info}/RECORD", "")
        name = f"demo-{version}-py3-none-any.whl"
        self.write(f"files/{name}", content.getvalue())
        link = f"/files/{name}#sha256={hashlib.sha256(content.getvalue()).hexdigest()}"
        self.write("simple/demo/index.html", f'<!doctype html><a href="{link}">{name}</a>')

    def publish_npm(self, version):
        manifest = {"name": "demo", "version": version}
        archive = _tar({"package/package.json": json.dumps(manifest), "package/demo.txt": version})
        self.write(name := f"demo/-/demo-{version}.tgz", archive)
        integrity = "sha512-" + base64.b64encode(hashlib.sha512(archive).digest()).decode()
        manifest["dist"] = {"tarball": f"{self.origin.base}/{name}", "integrity": integrity}
        packument = {
            "name": "demo",
            "dist-tags": {"latest": version},
            "versions": {version: manifest},
        }
        self.write("demo/index.json", json.dumps(packument))

    def publish_deb(self, version):
        control = (
            f"Package: demo\nVersion: {version}\nArchitecture: all\n"
            "Maintainer: gammaproxy tests\nDescription: demo\n"
        )
        members = {
            "debian-binary": b"2.0\n",
            "control.tar.gz": _tar({"./control": control}),
            "data.tar.gz": _tar({"./demo.txt": version}),
        }
        deb = b"!<arch>\n"
        for name, data in members.items():
            head = f"{name:16}{0:<12}{0:<6}{0:<6}{100644:<8}{len(data):<10}`\n"
            deb += head.encode() + data + b"\n" * (len(data) % 2)
        self.write(name := f"pool/main/demo_{version}_all.deb", deb)
        index = f"{control}Filename: {name}\nSize: {len(deb)}\nSHA256: {_sha256(deb)}\n".encode()
        self.write("dists/stable/main/binary-all/Packages", index)
        self.write(
            "dists/stable/Release",
            f"Suite: stable\nDate: {date(-(10**8))}\nArchitectures: all\nComponents: main\n"
            f"SHA256:\n {_sha256(index)} {len(index)} main/binary-all/Packages\n",
        )

    def publish_commit(self, version):
        self.write("demo/demo.txt", version)
        identity = ["-c", "user.name=tests", "-c", "user.email=tests@site.test"]
        for step in ("init -q", "add demo.txt", "commit -qm demo", "update-server-info"):
            subprocess.run(["git", *identity, *step.split()], cwd=self.folder / "demo", check=True)

    def _serve(self, visit):
        path = self.folder / unquote(visit.path.partition("?")[0]).strip("/")
        path = next(path.glob("index.*"), path)
        if not path.is_file():
            return response_bytes(status=404)
        body = path.read_bytes()
        fields = [f'ETag: "{_sha256(body)}"', f"Last-Modified: {date(-(10**8))}"]
        if visit.headers.get("if-none-match") == f'"{_sha256(body)}"':
            return response_bytes(*fields, status=304)
        media_type = _MEDIA_TYPES.get(path.suffix, "application/octet-stream")
        return response_bytes(*fields, f"Content-Type: {media_type}", body=body)


def _sha256(data):
    return hashlib.sha256(data).hexdigest()


def _tar(files):
    content = io.BytesIO()
    with tarfile.open(fileobj=content, mode="w", format=tarfile.USTAR_FORMAT) as archive:
        for name, text in files.items():
            member = tarfile.TarInfo(name)
            member.size = len(text)
            archive.addfile(member, io.BytesIO(text.encode()))
    return gzip.compress(content.getvalue())
