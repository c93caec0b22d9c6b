"""npm's registry, which pnpm and Yarn use too."""

import re
from base64 import b64decode
from collections.abc import Iterator
from typing import BinaryIO

import msgspec

from proxy.ecosystems import formats
from proxy.ecosystems.base import Artefact, Digest, Ecosystem, Listed

_TARBALL = re.compile(r"((?:/@[^/]+)?/[^/]+)/-/.+\.tgz$")
_PACKUMENT = re.compile(r"(?:/@[^/]+)?/[^/]+$")
_INTEGRITY = re.compile(r"(sha1|sha256|sha384|sha512)-([A-Za-z0-9+/=]+)")


class _Dist(msgspec.Struct, gc=False):
    tarball: str = ""
    integrity: str | None = None
    shasum: str | None = None


class _Version(msgspec.Struct, gc=False):
    dist: _Dist | None = None


class _Packument(msgspec.Struct):
    versions: dict[str, _Version]


class Npm(Ecosystem):
    def artefact(self, host: str, path: str) -> Artefact | None:
        named = _TARBALL.search(path)
        return named and Artefact(formats.is_tar, f"npm {host}{named[1]}")

    def index(self, host: str, path: str) -> str | None:
        """Any path may be a package's name, so this ecosystem is asked last."""
        named = _PACKUMENT.search(path)
        return named and f"npm {host}{named[0]}"

    def listing(self, path: str, index: BinaryIO) -> Iterator[Listed]:
        packument = msgspec.json.decode(formats.text_of(index), type=_Packument)
        for dist in filter(None, (version.dist for version in packument.versions.values())):
            if given := _INTEGRITY.match(dist.integrity or ""):
                yield Listed(dist.tarball, Digest(given[1], b64decode(given[2]).hex()))
            elif dist.shasum:
                yield Listed(dist.tarball, Digest("sha1", dist.shasum))
