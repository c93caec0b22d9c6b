"""Maven's repositories, which Gradle uses too.

A file's index is the checksum beside it. The list of versions changes whenever one is published.
"""

import re
from collections.abc import Iterator
from typing import BinaryIO

from proxy.ecosystems import formats
from proxy.ecosystems.base import Artefact, Digest, Ecosystem, Listed

_FILE = re.compile(r"(.+\.(?:jar|war|aar|pom|module))(?:\.(md5|sha1|sha256|sha512))?$")
_CHECKSUM = re.compile(rb"\b[0-9a-fA-F]{32,128}\b")
_VERSIONS = "/maven-metadata.xml"
_MAX_POM_SIZE = 4 * 1024 * 1024


class Maven(Ecosystem):
    def artefact(self, host: str, path: str) -> Artefact | None:
        if not (named := _FILE.match(path)):
            return None
        versions = f"maven {host}{path.rsplit('/', 2)[0]}{_VERSIONS}"
        if named[2]:
            return Artefact(_is_checksum, wider_family=versions)
        kind = _is_pom if path.endswith(".pom") else formats.by_name(path)
        return Artefact(kind, f"maven {host}{path}", wider_family=versions)

    def index(self, host: str, path: str) -> str | None:
        if path.endswith(_VERSIONS):
            return f"maven {host}{path}"
        named = _FILE.match(path)
        return f"maven {host}{named[1]}" if named and named[2] else None

    def listing(self, path: str, index: BinaryIO) -> Iterator[Listed]:
        file, _, algorithm = path.rpartition(".")
        if value := _CHECKSUM.search(formats.unpacked(index).read(1024)):
            yield Listed(file, Digest(algorithm, value[0].decode()))


def _is_checksum(file: BinaryIO) -> bool:
    return (
        formats.is_no_page(file) and file.seek(0) == 0 and bool(_CHECKSUM.search(file.read(1024)))
    )


def _is_pom(file: BinaryIO) -> bool:
    """Maven takes some that are not well-formed XML, and some are in UTF-16."""
    text = file.read(_MAX_POM_SIZE).replace(b"\0", b"")
    return b"</project" in text or b"</model" in text
