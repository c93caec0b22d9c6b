"""Go's module proxy. A version's index is its record in the checksum database."""

import hashlib
import json
import re
import zipfile
from base64 import b64decode
from collections.abc import Iterator, Mapping
from typing import BinaryIO, cast

from proxy.ecosystems import formats
from proxy.ecosystems.base import Artefact, Digest, Ecosystem, Listed, Place, hash_of_file

_MAX_INFO_SIZE = 64 * 1024
# Go refuses a larger module.
_MAX_UNPACKED = 500 * 1024 * 1024
_HASHED = re.compile(r"/([^/]+)/@v/([^/]+)\.(zip|mod)$")
_LOOKUP = re.compile(r"/lookup/((?:[^@]+/)?([^/@]+))@(v[^/]+)$")
_RECORD = re.compile(rb"^\S+ v[^\s/]+(/go\.mod)? h1:(\S+)$", re.MULTILINE)


class Go(Ecosystem):
    def artefact(self, host: str, path: str) -> Artefact | None:
        if "/@v/" not in path:
            return None
        if named := _HASHED.search(path):
            # A path does not show where the proxy's own part ends and the module's begins.
            family = f"go {named[1]}@{named[2]}"
            method = _hash_of_zip if named[3] == "zip" else _hash_of_mod
            return Artefact(formats.by_name(path), family, hash=method)
        return Artefact(_is_info if path.endswith(".info") else formats.by_name(path))

    def index(self, host: str, path: str) -> str | None:
        named = _LOOKUP.search(path)
        return named and f"go {named[2]}@{named[3]}"

    def listing(self, path: str, index: BinaryIO) -> Iterator[Listed]:
        for record in _RECORD.finditer(formats.text_of(index)):
            yield Listed(
                "mod" if record[1] else "zip", Digest("sha256", b64decode(record[2]).hex())
            )

    def find(self, listing: Mapping[str, Listed], index: Place, file: Place) -> Listed | None:
        named, (stem, _, kind) = _LOOKUP.search(index.path), file.path.rpartition(".")
        # A proxy may relay the database, under /sumdb/ in its own folder.
        root = index.path.partition("/sumdb/")[0] if "/sumdb/" in index.path else ""
        host = "proxy.golang.org" if index.host == "sum.golang.org" else index.host
        is_this = named and (file.host, stem) == (host, f"{root}/{named[1]}/@v/{named[3]}")
        return listing.get(kind) if is_this else None


def _is_info(file: BinaryIO) -> bool:
    return isinstance(json.loads(file.read(_MAX_INFO_SIZE)), dict)


def _hash_of_mod(file: BinaryIO, algorithm: str) -> str:
    return _hash_of_tree({"go.mod": hash_of_file(file, algorithm)}, algorithm)


def _hash_of_zip(file: BinaryIO, algorithm: str) -> str:
    hashes = {}
    with zipfile.ZipFile(file) as archive:
        if sum(member.file_size for member in archive.infolist()) > _MAX_UNPACKED:
            raise ValueError("the module is too large")
        for member in archive.infolist():
            with archive.open(member) as content:
                hashes[member.filename] = hash_of_file(cast("BinaryIO", content), algorithm)
    return _hash_of_tree(hashes, algorithm)


def _hash_of_tree(hashes: dict[str, str], algorithm: str) -> str:
    """The `h1:` of go.sum."""
    lines = "".join(f"{hashes[name]}  {name}\n" for name in sorted(hashes))
    return hashlib.new(algorithm, lines.encode()).hexdigest()
