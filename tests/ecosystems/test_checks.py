"""Bad and republished packages, through the proxy with the packages preset."""

import base64
import gzip
import hashlib
import json
import lzma
import re

import pytest

from tests.support.messages import FRESH, noise, response_bytes
from tests.support.packages import PORTAL, apk_of, deb_of, tgz_of, zip_of

AGENT = "User-Agent: pip/24"
WHEEL = "/files/a_b-1.0-py3-none-any.whl"
DEB = "/debian/pool/main/a_1.0%2bb1_all.deb"
TARBALL = "/@s/a/-/a-1.0.0.tgz"
ZIP, TGZ = zip_of({"a": noise(5000)}), tgz_of({"a": noise(5000).hex()})


def sha256(data):
    return hashlib.sha256(data).hexdigest()


def zipped(text):
    return zip_of({"a": text})


def tarred(text):
    return tgz_of({"a": text})


def packages(data):
    fields = f"Filename: pool/main/a_1.0+b1_all.deb\nSize: {len(data)}\nSHA256: {sha256(data)}\n"
    return lzma.compress(f"Package: other\n\nPackage: a\n{fields}".encode())


def packument(data):
    integrity = "sha512-" + base64.b64encode(hashlib.sha512(data).digest()).decode()
    dist = {"tarball": f"https://original.test{TARBALL}", "integrity": integrity}
    return json.dumps({"versions": {"1.0.0": {"dist": dist}}})


HASHED = {
    "apt": (
        DEB,
        lambda text: deb_of("", {"a": text}),
        "/debian/dists/s/main/binary-all/Packages.xz",
        packages,
    ),
    "npm": (TARBALL, tarred, "/@s%2fa", packument),
    "pypi-html": (
        WHEEL,
        zipped,
        "/simple/a-b/",
        lambda data: f'<a href="../..{WHEEL}#sha256={sha256(data)}">',
    ),
    "pypi-json": (
        WHEEL,
        zipped,
        "/simple/a-b/",
        lambda data: json.dumps({"files": [{"url": WHEEL, "hashes": {"sha256": sha256(data)}}]}),
    ),
    "conda": (
        "/c/noarch/a-1.0-0.conda",
        zipped,
        "/c/noarch/repodata.json",
        lambda data: json.dumps({"packages.conda": {"a-1.0-0.conda": {"sha256": sha256(data)}}}),
    ),
    "cargo": (
        "/r/crates/abcd/1.0.0/download",
        tarred,
        "/r/index/ab/cd/abcd",
        lambda data: json.dumps({"vers": "1.0.0", "cksum": sha256(data)}) + "\n",
    ),
    "gem": (
        "/gems/a-b-1.0.gem",
        tarred,
        "/info/a-b",
        lambda data: f"---\n1.0 |checksum:{sha256(data)}\n",
    ),
    "rpm": (
        "/os/Packages/a-1.0-1.noarch.rpm",
        lambda text: b"\xed\xab\xee\xdb" + text.encode(),
        "/os/repodata/1-primary.xml.gz",
        lambda data: gzip.compress(
            f'<checksum type="sha256" pkgid="YES">{sha256(data)}</checksum>'
            '<location href="Packages/a-1.0-1.noarch.rpm"/>'.encode()
        ),
    ),
}
UNHASHED = {
    "apt-release": (DEB, HASHED["apt"][1], "/debian/dists/s/InRelease", sha256),
    "nuget": ("/v3/a/1.0.0/a.1.0.0.nupkg", zipped, "/v3/a/index.json", sha256),
    "apk-size": (
        "/main/a-1.0-r0.apk",
        tarred,
        "/main/APKINDEX.tar.gz",
        lambda data: tgz_of({"APKINDEX": f"C:{sha256(data)}\nP:a\nV:1.0-r0\nS:{len(data)}\n"}),
    ),
}


class Site:
    """Behind a CDN, so all that it sends is old already."""

    def __init__(self, origin, proxy, clock):
        self.origin, self.proxy, self.clock = origin, proxy, clock
        self.files, self.fields = {}, []
        origin.serving = self._serve

    async def get(self, path, *fields):
        self.clock.now += 1
        return (await self.proxy.fetch(self.origin.base + path, AGENT, *fields)).body

    def asked(self, path):
        """Whether each request for it was conditional."""
        return ["if-none-match" in each.headers for each in self.origin.visits if each.path == path]

    def _serve(self, visit):
        body = self.files[visit.path]
        body = body.encode() if isinstance(body, str) else body
        fields = [f'ETag: "{sha256(body)}"', "Age: 9000", "Content-Type: a/b", *self.fields]
        if visit.headers.get("if-none-match") == f'"{sha256(body)}"':
            return response_bytes(*fields, status=304)
        if span := re.fullmatch(r"bytes=(\d+)-(\d+)", visit.headers.get("range", "")):
            fields.append(f"Content-Range: bytes {span[1]}-{span[2]}/{len(body)}")
            return response_bytes(*fields, status=206, body=body[int(span[1]) : int(span[2]) + 1])
        return response_bytes(*fields, body=body)


@pytest.fixture
async def site(origin, restart, clock):
    return Site(origin, await restart(preset="packages"), clock)


async def test_pages_and_cut_files_are_dropped_and_whole_ones_kept(site):
    large = zip_of({"a": noise(1_500_000)})
    for number, (path, good) in enumerate(
        [
            (WHEEL, ZIP),
            (WHEEL, large),
            (TARBALL, TGZ),
            (DEB, deb_of("", {"a": "b"})),
            ("/a/@v/v1.0.0.zip", ZIP),
            ("/a/@v/v1.0.0.info", b'{"Version": "v1.0.0"}'),
            ("/maven2/a/1/a-1.jar", ZIP),
            ("/maven2/a/1/a-1.pom", b"<project>...</project>"),
            (f"/dists/s/by-hash/SHA256/{sha256(b'list')}", b"list"),
        ]
    ):
        path, half = f"/{number}{path}", good[: len(good) // 2]
        for site.files[path] in (PORTAL, half, half.ljust(len(good), b"\0"), good, good):
            assert await site.get(path) == site.files[path], path
        assert len(site.asked(path)) == 4, path


async def test_file_that_is_joined_from_ranges_is_checked(site):
    site.files[WHEEL] = bad = ZIP[:100] + bytes(100) + ZIP[200:]
    assert await site.get(WHEEL, "Range: bytes=0-999") == bad[:1000]
    assert await site.get(WHEEL) == bad
    site.files[WHEEL] = ZIP
    assert await site.get(WHEEL) == ZIP


async def test_content_coding_is_looked_through(site):
    site.fields, path = ["Content-Encoding: gzip"], "/maven2/a/1/a-1.pom"
    for text in (PORTAL, b"<project></project>", b"<project></project>"):
        site.files[path] = gzip.compress(text, mtime=0)
        assert gzip.decompress(await site.get(path)) == text
    assert len(site.asked(path)) == 2


@pytest.mark.parametrize("name", HASHED)
async def test_file_must_have_the_hash_that_its_index_gives(site, name):
    path, pack, index, listing = HASHED[name]
    site.files[index] = listing(pack("right"))
    await site.get(index)
    for site.files[path] in (pack("wrong"), pack("right"), pack("right")):
        assert await site.get(path) == site.files[path]
    assert site.asked(path) == [False, False]


async def test_apk_must_have_the_listed_control_files_and_their_data(site):
    path, index = "/main/a-1.0-r0.apk", "/main/APKINDEX.tar.gz"
    right, identity = apk_of({"a": "right"})
    other_data = right.removesuffix(tarred("right")) + tarred("wrong")
    site.files[index] = tgz_of({"APKINDEX": f"C:{identity}\nP:a\nV:1.0-r0\nS:{len(right)}\n"})
    await site.get(index)
    for site.files[path] in (apk_of({"a": "wrong"})[0], other_data, right[:150], right, right):
        assert await site.get(path) == site.files[path]
    assert site.asked(path) == [False] * 4


@pytest.mark.parametrize("kind", ["zip", "mod"])
async def test_go_module_must_match_the_record_that_is_fetched_after_it(site, kind):
    """The hashes are those that `go mod download` gives."""
    path, lookup = f"/p/a.test/b/@v/v1.0.0.{kind}", "/p/sumdb/sum.test/lookup/a.test/b@v1.0.0"
    site.files[lookup] = (
        "7\na.test/b v1.0.0 h1:OBnYzOX/7uC/3vCKIAil1WwgIkgg6uBtpVa2E8yp594=\n"
        "a.test/b v1.0.0/go.mod h1:DmESKiZbpWbZLfiqFa5Y3BC5nhMOxCFjTWxaeQ1wM3U=\n"
    )
    for text in ("module a.test/wrong\n", "module a.test/b\n", "module a.test/b\n"):
        files = {"a.test/b@v1.0.0/go.mod": text, "a.test/b@v1.0.0/b.go": "package b\n"}
        site.files[path] = zip_of(files) if kind == "zip" else text.encode()
        assert await site.get(path) == site.files[path]
        await site.get(lookup)
    assert site.asked(path) == [False, False]


async def test_another_registrys_crate_of_the_same_name_is_not_held_to_a_hash(site):
    path, pack, index, listing = HASHED["cargo"]
    site.files = {f"/other{index}": listing(pack("theirs")), path: pack("ours")}
    for each in (*site.files, path):
        assert await site.get(each)
    assert site.asked(path) == [False]


@pytest.mark.parametrize("name", HASHED | UNHASHED)
async def test_republished_file_heals_once_its_index_has_changed(site, restart, name):
    path, pack, index, listing = (HASHED | UNHASHED)[name]
    for data in (pack("old"), pack("new")):
        site.files = {path: data, index: listing(data)}
        await site.get(index)
        if name == "apt":
            site.proxy = await restart(preset="packages")
        assert await site.get(path) == data
        await site.get(index)
        assert await site.get(path) == data
    assert len(site.asked(path)) == 2


@pytest.mark.parametrize(("hashed", "asked"), [(True, [False]), (False, [False, True])])
async def test_changed_index_costs_at_most_one_conditional_request(site, hashed, asked):
    link = f'<a href="{WHEEL}{f"#sha256={sha256(ZIP)}" * hashed}">'
    site.files[WHEEL] = ZIP
    for site.files["/simple/a-b/"] in (link, link + "more"):
        await site.get("/simple/a-b/")
        assert await site.get(WHEEL) == await site.get(WHEEL) == ZIP
    assert site.asked(WHEEL) == asked


async def test_release_outdates_the_hashes_of_lists_that_were_not_fetched_again(site):
    path, pack, index, listing = HASHED["apt"]
    release = "/debian/dists/s/InRelease"
    site.files = {release: "1", index: listing(pack("old")), path: pack("old")}
    for each in site.files:
        await site.get(each)
    site.files |= {release: "2", path: pack("new")}
    await site.get(release)
    assert await site.get(path) == await site.get(path) == pack("new")
    assert site.asked(path) == [False, True]


async def test_index_says_nothing_of_another_file_of_the_same_name(site):
    site.files = {WHEEL: ZIP, "/simple/a-b/": f'<a href="/other{WHEEL}#sha256={sha256(b"")}">'}
    await site.get("/simple/a-b/")
    assert await site.get(WHEEL) == await site.get(WHEEL) == ZIP
    assert site.asked(WHEEL) == [False]


async def test_file_in_doubt_still_serves_in_an_outage(site, clock):
    site.files, site.fields = {WHEEL: ZIP, "/simple/a-b/": "new"}, ["Cache-Control: no-cache"]
    await site.get(WHEEL)
    clock.now += 365 * 86400
    await site.get("/simple/a-b/")
    site.origin.stop()
    assert await site.get(WHEEL) == ZIP


@pytest.mark.parametrize("field", ["Pragma: no-cache", "Cache-Control: no-cache, no-store"])
async def test_maven_checksum_vouches_for_its_jar_despite_no_cache(site, field):
    path, fields = "/repo/a/1.0/a-1.0.jar", ("User-Agent: Apache-Maven/3", field)
    site.files = {path: zipped("wrong"), f"{path}.sha1": hashlib.sha1(ZIP).hexdigest()}
    for expected in (site.files[path], ZIP, ZIP):
        assert (await site.proxy.fetch(site.origin.base + path, *fields)).body == expected
        site.clock.now += 1
        await site.proxy.fetch(f"{site.origin.base}{path}.sha1", *fields)
        site.files[path] = ZIP
    assert (site.asked(path), site.asked(f"{path}.sha1")) == ([False, False], [False])


async def test_mavens_that_ask_at_once_share_one_fetch(site):
    site.origin.serving, url = None, f"{site.origin.base}/maven2/a/1.0/a-1.0.jar"
    fields = ("User-Agent: Apache-Maven/3", "Cache-Control: no-cache, no-store")
    clients = [await site.proxy.ask(url, *fields) for _ in range(3)]
    await site.proxy.until("waiting_requests", 2)
    (await site.origin.next_visit()).finish(response_bytes(body=ZIP))
    assert [(await client.response()).body for client in clients] == [ZIP] * 3


async def test_republished_jar_and_its_checksum_heal_with_the_list_of_versions(site):
    jar, versions = "/maven2/a/1.0/a-1.0.jar", "/maven2/a/maven-metadata.xml"
    for data in (zipped("old"), zipped("new"), zipped("new")):
        site.files = {versions: sha256(data).encode(), jar: data}
        site.files[f"{jar}.sha1"] = hashlib.sha1(data).hexdigest().encode()
        assert [await site.get(path) for path in site.files] == list(site.files.values())
    assert site.asked(jar) == site.asked(f"{jar}.sha1") == [False, True]


async def test_redirected_package_is_stored_unless_the_mirror_wants_a_password(site, start_origin):
    mirror = await start_origin()
    site.origin.serving = response_bytes(f"Location: {mirror.url}", status=302)
    mirror.serving = response_bytes("WWW-Authenticate: Basic", status=401)
    assert (await site.proxy.fetch(site.origin.base + WHEEL, AGENT))["Location"] == mirror.url
    mirror.serving = response_bytes(body=ZIP)
    assert await site.get(WHEEL) == await site.get(WHEEL) == ZIP
    assert len(mirror.visits) == 2


async def test_redirect_from_a_name_with_no_version_may_move(site, start_origin):
    mirror = await start_origin()
    mirror.serving = lambda visit: response_bytes(FRESH, body=visit.path.encode())
    for path in ("/a-1.0-1.noarch.rpm", "/a-2.0-1.noarch.rpm"):
        site.origin.serving = response_bytes(f"Location: {mirror.base}{path}", status=302)
        assert (await site.proxy.fetch(f"{site.origin.base}/a-latest.rpm")).body == path.encode()
