"""Small package repositories in a folder, and a plain file server for them."""

import base64
import bz2
import gzip
import hashlib
import io
import json
import subprocess
import zipfile
from urllib.parse import unquote

from tests.real.conftest import program
from tests.support.messages import date, response_bytes
from tests.support.packages import deb_of, tgz_of, zip_of

_MEDIA_TYPES = {".html": "text/html", ".json": "application/json"}


class Repository:
    """Its files have ETags and look old, so a cache that guessed their lifetime would keep them."""

    def __init__(self, origin, folder):
        self.origin, self.folder = origin, folder
        self.failure = None
        """While set, what it sends in place of every response."""
        self._sent = []
        origin.serving = self._serve

    def fetched(self, suffix):
        """How often the origin has sent such files."""
        return sum(path.endswith(suffix) for path in self._sent)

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
            wheel.writestr(
                f"{info}/WHEEL", "Wheel-Version: 1.0\nRoot-Is-Purelib: true\nTag: py3-none-any\n"
            )
            wheel.writestr(f"{info}/RECORD", "")
        name = f"demo-{version}-py3-none-any.whl"
        self.write(f"files/{name}", content.getvalue())
        link = f"/files/{name}#sha256={hashlib.sha256(content.getvalue()).hexdigest()}"
        self.write("simple/demo/index.html", f'<!doctype html><a href="{link}">{name}</a>')

    def publish_npm(self, version):
        manifest = {"name": "demo", "version": version}
        archive = tgz_of(
            {"package/package.json": json.dumps(manifest), "package/demo.txt": version}
        )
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
        deb = deb_of(control, {"./demo.txt": version})
        self.write(name := f"pool/main/demo_{version}_all.deb", deb)
        index = f"{control}Filename: {name}\nSize: {len(deb)}\nSHA256: {_sha256(deb)}\n".encode()
        self.write("dists/stable/main/binary-all/Packages", index)
        self.write(
            "dists/stable/Release",
            f"Suite: stable\nDate: {date(-(10**8))}\nArchitectures: all\nComponents: main\n"
            f"SHA256:\n {_sha256(index)} {len(index)} main/binary-all/Packages\n",
        )

    def publish_module(self, version):
        name, module = f"site.test/demo/@v/v{version}", "module site.test/demo\n"
        files = {"go.mod": module, "demo.go": "package demo\n", "demo.txt": version}
        self.write(
            f"{name}.zip", zip_of({f"site.test/demo@v{version}/{n}": files[n] for n in files})
        )
        self.write(f"{name}.mod", module)
        self.write(f"{name}.info", json.dumps({"Version": f"v{version}"}))
        self.write("site.test/demo/@v/list", f"v{version}\n")

    def publish_maven(self, version):
        name = "<groupId>test</groupId><artifactId>demo</artifactId>"
        files = {
            f"{version}/demo-{version}.jar": zip_of({"demo.txt": version}),
            f"{version}/demo-{version}.pom": f"<project><modelVersion>4.0.0</modelVersion>{name}"
            f"<version>{version}</version></project>".encode(),
            "maven-metadata.xml": f"<metadata>{name}<versioning><release>{version}</release>"
            f"<versions><version>{version}</version></versions></versioning></metadata>".encode(),
        }
        for path, content in files.items():
            self.write(f"test/demo/{path}", content)
            self.write(f"test/demo/{path}.sha1", hashlib.sha1(content).hexdigest())
        # Before 3.9, Maven adds this to every extension.
        self.write("org/codehaus/plexus/plexus-utils/1.1/plexus-utils-1.1.jar", zip_of({}))

    def publish_crate(self, version):
        files = {"Cargo.toml": f'package = {{ name = "demo", version = "{version}" }}\n'}
        files |= {"src/lib.rs": "", "demo.txt": version}
        crate = tgz_of({f"demo-{version}/{name}": files[name] for name in files})
        self.write(f"crates/demo/{version}/download", crate)
        self.write("index/config.json", json.dumps({"dl": f"{self.origin.base}/crates"}))
        line = {"name": "demo", "vers": version, "deps": [], "features": {}}
        self.write("index/de/mo/demo", json.dumps(line | {"cksum": _sha256(crate)}))

    def publish_conda(self, version):
        about = {"name": "demo", "version": version, "build": "0", "build_number": 0}
        about |= {"depends": [], "subdir": "noarch", "noarch": "generic"}
        files = {"info/index.json": json.dumps(about), "info/files": "demo.txt\n"}
        package = bz2.compress(gzip.decompress(tgz_of(files | {"demo.txt": version})))
        self.write(f"channel/noarch/{(name := f'demo-{version}-0.tar.bz2')}", package)
        about |= {"sha256": _sha256(package), "size": len(package)}
        repodata = {"info": {"subdir": "noarch"}, "packages": {name: about}}
        self.write("channel/noarch/repodata.json", json.dumps(repodata))

    def publish_nupkg(self, version):
        about = f"<id>demo</id><version>{version}</version><description>demo</description>"
        files = {"demo.nuspec": f"<package><metadata>{about}</metadata></package>"}
        package = zip_of(files | {"demo.txt": version})
        self.write(f"flat/demo/{version}/demo.{version}.nupkg", package)
        self.write("flat/demo/index.json", json.dumps({"versions": [version]}))
        resource = {"@id": f"{self.origin.base}/flat/", "@type": "PackageBaseAddress/3.0.0"}
        self.write("v3/index.json", json.dumps({"version": "3.0.0", "resources": [resource]}))

    def publish_gem(self, version):
        self.write("source/demo.txt", version)
        self.write(
            "source/demo.gemspec",
            f"Gem::Specification.new('demo', '{version}') "
            "{ |s| s.summary = 'demo'; s.authors = ['tests']; s.files = ['demo.txt'] }",
        )
        gem = self.write(f"gems/demo-{version}.gem", "")
        self._run("gem", "build", "-C", "source", "demo.gemspec", "-o", gem)
        self._run("gem", "generate_index")
        info = f"---\n{version} |checksum:{_sha256(gem.read_bytes())}\n".encode()
        self.write("info/demo", info)
        self.write("versions", f"---\ndemo {version} {hashlib.md5(info).hexdigest()}\n")
        # By this, gem finds out that there is a compact index.
        self.write("index.html", "<!doctype html>")

    def publish_rpm(self, version):
        spec = self.write(
            "demo.spec",
            f"Name: demo\nVersion: {version}\nRelease: 1\nSummary: demo\nLicense: MIT\n"
            "BuildArch: noarch\n%description\ndemo\n%install\n"
            f"printf {version} > %{{buildroot}}/demo.txt\n%files\n/demo.txt\n",
        )
        self._run("rpmbuild", "-bb", "--define", f"_topdir {self.folder}", spec)
        self._run("createrepo_c", ".")

    def _run(self, name, *arguments):
        subprocess.run(
            [program(name), *arguments], cwd=self.folder, check=True, capture_output=True
        )

    def publish_commit(self, version):
        self.write("demo/demo.txt", version)
        identity = ["-c", "user.name=tests", "-c", "user.email=tests@site.test"]
        for step in ("init -q", "add demo.txt", "commit -qm demo", "update-server-info"):
            subprocess.run(["git", *identity, *step.split()], cwd=self.folder / "demo", check=True)

    def _serve(self, visit):
        response = self._response(visit) if self.failure is None else self.failure
        return (
            b"".join(response.partition(b"\r\n\r\n")[:2])
            if visit.line.startswith("HEAD")
            else response
        )

    def _response(self, visit):
        path = self.folder / unquote(visit.path.partition("?")[0]).strip("/")
        path = next(path.glob("index.*"), path)
        if not path.is_file():
            return response_bytes(status=404)
        body = path.read_bytes()
        # Bundler takes it for the file's MD5.
        tag = f'"{hashlib.md5(body).hexdigest()}"'
        fields = [f"ETag: {tag}", f"Last-Modified: {date(-(10**8))}"]
        if visit.headers.get("if-none-match") == tag:
            return response_bytes(*fields, status=304)
        self._sent += [visit.path] * visit.line.startswith("GET")
        media_type = _MEDIA_TYPES.get(path.suffix, "application/octet-stream")
        return response_bytes(*fields, f"Content-Type: {media_type}", body=body)


def _sha256(data):
    return hashlib.sha256(data).hexdigest()
