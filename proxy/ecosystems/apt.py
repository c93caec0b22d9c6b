"""Debian's archives."""

import io
import re
from collections.abc import Iterator
from typing import BinaryIO

from proxy.ecosystems import formats
from proxy.ecosystems.base import Artefact, Digest, Ecosystem, Listed

_BY_HASH = re.compile(r"/by-hash/(MD5|SHA1|SHA256|SHA512)(?:Sum)?/([0-9a-f]+)$")
_LIST = re.compile(r"/binary-[^/]+/(?:Packages(?:\.\w+)?|by-hash/\w+/\w+)$")
_FIELD = re.compile(rb"\n(?:(Filename|Size|SHA256): *(\S+)|(?=\n))")
_MEMBER_HEAD = 60


class Apt(Ecosystem):
    def artefact(self, host: str, path: str) -> Artefact | None:
        if named := _BY_HASH.search(path):
            return Artefact(formats.is_no_page, digest=Digest(named[1].lower(), named[2]))
        root, pool, _ = path.partition("/pool/")
        is_deb = path.endswith((".deb", ".udeb", ".ddeb"))
        if not (is_deb or (pool and "_" in path)):
            return None
        return Artefact(_is_deb if is_deb else formats.by_name(path), f"apt {host}{root}")

    def index(self, host: str, path: str) -> str | None:
        root, _, rest = path.partition("/dists/")
        # A client that patches its lists asks for no new Packages.
        is_index = _LIST.search(rest) or rest.endswith("Release")
        return f"apt {host}{root}" if is_index else None

    def listing(self, path: str, index: BinaryIO) -> Iterator[Listed]:
        if path.endswith("Release"):
            return
        root, fields = path.partition("/dists/")[0], dict[bytes, bytes]()
        for field in _FIELD.finditer(formats.text_of(index) + b"\n\n"):
            if field[1]:
                fields[field[1]] = field[2]
                continue
            if len(fields) == 3:
                digest = Digest("sha256", fields[b"SHA256"].decode())
                yield Listed(f"{root}/{fields[b'Filename'].decode()}", digest, int(fields[b"Size"]))
            fields = {}


def _is_deb(file: BinaryIO) -> bool:
    """An ar archive that has its data, and ends where its last member does."""
    if file.read(8) != b"!<arch>\n":
        return False
    position, end, has_data = 8, file.seek(0, io.SEEK_END), False
    while position < end:
        file.seek(position)
        head = file.read(_MEMBER_HEAD)
        if not (head.endswith(b"`\n") and head[48:58].strip().isdigit()):
            return False
        position += _MEMBER_HEAD + int(head[48:58])
        if position > end:
            return False
        position += position % 2
        has_data |= head.startswith(b"data.tar")
    return has_data
