"""Alpine's repositories, in version 2 of their format (apk-v2(5)).

A package is a tar archive in three gzip streams: signatures, control files and data. The index has
a hash of the second, which in turn has one of the third.
"""

import hashlib
import re
import zlib
from base64 import b64decode
from collections.abc import Iterator
from typing import BinaryIO

from proxy.ecosystems import formats
from proxy.ecosystems.base import Artefact, Digest, Ecosystem, Listed, hash_of_file

_PACKAGE = re.compile(rb"C:(?:Q1(\S+)|\S+)\nP:(\S+)\nV:(\S+)\n(?:A:\S+\n)?S:([0-9]+)\n")
_DATA_HASH = re.compile(rb"[\n\0]datahash = ([0-9a-f]{64})\n")
_MAX_CONTROL_SIZE = 16 * 1024 * 1024
_STEP = 64 * 1024


class Apk(Ecosystem):
    def artefact(self, host: str, path: str) -> Artefact | None:
        if not path.endswith(".apk"):
            return None
        return Artefact(_is_apk, f"apk {host}{path.rpartition('/')[0]}", hash=_identity)

    def index(self, host: str, path: str) -> str | None:
        folder, _, name = path.rpartition("/")
        return f"apk {host}{folder}" if name == "APKINDEX.tar.gz" else None

    def listing(self, path: str, index: BinaryIO) -> Iterator[Listed]:
        for package in _PACKAGE.finditer(formats.text_of(index)):
            digest = Digest("sha1", b64decode(package[1]).hex()) if package[1] else None
            yield Listed(
                f"{package[2].decode()}-{package[3].decode()}.apk", digest, int(package[4])
            )


def _is_apk(file: BinaryIO) -> bool:
    """Version 3, and Android's files of the same name, are not gzipped."""
    is_gzipped = file.read(2) == b"\x1f\x8b"
    file.seek(0)
    return formats.is_tar(file) if is_gzipped else formats.is_no_page(file)


def _identity(file: BinaryIO, algorithm: str) -> str:
    """Raises ValueError if the data are not those that the control files name."""
    start, control = 0, _next_stream(file)
    while control.startswith(b".SIGN."):
        start, control = file.tell(), _next_stream(file)
    stop = file.tell()
    file.seek(start)
    if (named := _DATA_HASH.search(control)) is None:
        return hash_of_file(file, algorithm)
    identity = hashlib.new(algorithm, file.read(stop - start)).hexdigest()
    if hash_of_file(file, "sha256") != named[1].decode():
        raise ValueError("the data do not match")
    return identity


def _next_stream(file: BinaryIO) -> bytes:
    """Unpacked. The file is left at its end."""
    stream, content = zlib.decompressobj(wbits=31), bytearray()
    while not stream.eof:
        packed = file.read(_STEP)
        content += stream.decompress(packed, _MAX_CONTROL_SIZE)
        if not packed or max(len(content), file.tell()) >= _MAX_CONTROL_SIZE:
            raise ValueError("the control files are cut short or too large")
    file.seek(file.tell() - len(stream.unused_data))
    return bytes(content)
