"""Cargo's sparse index. It has a hash for each version of a crate, but not the crate's URL."""

import re
from collections.abc import Iterator, Mapping
from typing import BinaryIO

import msgspec

from proxy.ecosystems import formats
from proxy.ecosystems.base import Artefact, Digest, Ecosystem, Listed, Place

_CRATE = re.compile(r"/([\w-]+)/(?:([0-9][^/]*)/download|(?:\1-)?([^/]+)\.crate)$")
_HOSTS_OF_CRATES_IO = ("static.crates.io", "crates.io")


class _Version(msgspec.Struct, gc=False):
    vers: str
    cksum: str


class Cargo(Ecosystem):
    def artefact(self, host: str, path: str) -> Artefact | None:
        named = _CRATE.search(path)
        return named and Artefact(formats.is_tar, f"cargo {named[1].lower()}")

    def index(self, host: str, path: str) -> str | None:
        name = path.rpartition("/")[2]
        return f"cargo {name}" if path.endswith(_path_in_index(name)) else None

    def listing(self, path: str, index: BinaryIO) -> Iterator[Listed]:
        for version in msgspec.json.Decoder(_Version).decode_lines(formats.text_of(index)):
            yield Listed(version.vers, Digest("sha256", version.cksum))

    def find(self, listing: Mapping[str, Listed], index: Place, file: Place) -> Listed | None:
        """Another registry may have a crate of the same name, even on the same host."""
        root = index.path.removesuffix(_path_in_index(index.path.rpartition("/")[2]))
        if index.host == "index.crates.io":
            is_own = file.host in _HOSTS_OF_CRATES_IO
        else:
            is_own = file.host == index.host
            is_own &= file.path.startswith(root.removesuffix("/index") + "/")
        named = _CRATE.search(file.path)
        return listing.get(named[2] or named[3]) if named and is_own else None


def _path_in_index(name: str) -> str:
    folders = {1: "1", 2: "2", 3: f"3/{name[:1]}"}.get(len(name), f"{name[:2]}/{name[2:4]}")
    return f"/{folders}/{name}"
