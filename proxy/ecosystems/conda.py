"""conda's channels."""

from collections.abc import Iterator
from typing import BinaryIO

import msgspec

from proxy.ecosystems import formats
from proxy.ecosystems.base import Artefact, Digest, Ecosystem, Listed

_INDEXES = ("repodata.json", "repodata.json.zst", "repodata.json.bz2", "current_repodata.json")


class _Package(msgspec.Struct, gc=False):
    sha256: str | None = None


class _Repodata(msgspec.Struct):
    packages: dict[str, _Package] = {}
    newer: dict[str, _Package] = msgspec.field(default_factory=dict, name="packages.conda")


class Conda(Ecosystem):
    def artefact(self, host: str, path: str) -> Artefact | None:
        if not path.endswith((".conda", ".tar.bz2")):
            return None
        return Artefact(formats.by_name(path), f"conda {host}{path.rpartition('/')[0]}")

    def index(self, host: str, path: str) -> str | None:
        folder, _, name = path.rpartition("/")
        return f"conda {host}{folder}" if name in _INDEXES else None

    def listing(self, path: str, index: BinaryIO) -> Iterator[Listed]:
        repodata = msgspec.json.decode(formats.text_of(index), type=_Repodata)
        for name, package in (repodata.packages | repodata.newer).items():
            if package.sha256:
                yield Listed(name, Digest("sha256", package.sha256))
