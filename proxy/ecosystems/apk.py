"""Alpine's repositories. The index has a package's size, but no hash of the whole file."""

import re
from collections.abc import Iterator
from typing import BinaryIO

from proxy.ecosystems import formats
from proxy.ecosystems.base import Artefact, Ecosystem, Listed

_PACKAGE = re.compile(rb"\nP:(\S+)\nV:(\S+)\n(?:A:\S+\n)?S:([0-9]+)\n")


class Apk(Ecosystem):
    def artefact(self, host: str, path: str) -> Artefact | None:
        folder, _, name = path.rpartition("/")
        return (
            Artefact(formats.is_no_page, f"apk {host}{folder}") if name.endswith(".apk") else None
        )

    def index(self, host: str, path: str) -> str | None:
        folder, _, name = path.rpartition("/")
        return f"apk {host}{folder}" if name == "APKINDEX.tar.gz" else None

    def listing(self, path: str, index: BinaryIO) -> Iterator[Listed]:
        for package in _PACKAGE.finditer(formats.text_of(index)):
            name, version, size = (group.decode() for group in package.groups())
            yield Listed(f"{name}-{version}.apk", None, int(size))
