"""The repositories of dnf, yum and zypper."""

import html
import re
from collections.abc import Iterator
from typing import BinaryIO

from proxy.ecosystems import formats
from proxy.ecosystems.base import Artefact, Digest, Ecosystem, Listed

_FIELD = re.compile(
    rb'<checksum[^>]* type="(sha1|sha256|sha512)"[^>]*>([0-9a-f]+)<|<location[^>]* href="([^"]+)"'
)


class Rpm(Ecosystem):
    """A package's path does not say where its repository starts, so a host is one family."""

    def artefact(self, host: str, path: str) -> Artefact | None:
        return Artefact(_is_rpm, f"rpm {host}") if path.endswith(".rpm") else None

    def index(self, host: str, path: str) -> str | None:
        return f"rpm {host}" if "primary.xml" in path.partition("/repodata/")[2] else None

    def listing(self, path: str, index: BinaryIO) -> Iterator[Listed]:
        digest = None
        for field in _FIELD.finditer(formats.text_of(index)):
            if field[1]:
                digest = Digest(field[1].decode(), field[2].decode())
            elif digest is not None:
                yield Listed(f"../{html.unescape(field[3].decode())}", digest)
                digest = None


def _is_rpm(file: BinaryIO) -> bool:
    return file.read(4) == b"\xed\xab\xee\xdb"
