"""The containers that packages and indexes come in. All of this may block."""

import bz2
import gzip
import io
import lzma
import re
import sys
import zipfile
import zlib
from typing import BinaryIO, cast

import msgspec

from proxy.ecosystems.base import Format

if sys.version_info >= (3, 14):
    from compression import zstd
else:
    from backports import zstd

MALFORMED = (
    *(ValueError, EOFError, OSError, RuntimeError, msgspec.DecodeError),
    *(zipfile.BadZipFile, zlib.error, lzma.LZMAError, zstd.ZstdError),
)
MAX_INDEX_SIZE = 128 * 1024 * 1024
# An archive that is sound this far is taken to be whole.
_MOST_UNPACKED = 512 * 1024 * 1024
_STEP = 1024 * 1024
_PAGE = re.compile(
    rb"(?:\xef\xbb\xbf)?\s*(?:<\?xml[^>]*>\s*|<!--.*?-->\s*){0,4}"
    rb"<(?:!doctype\s+html|html|head|body|meta|script|title)[\s>]",
    re.IGNORECASE | re.DOTALL,
)


def unpacked(file: BinaryIO) -> BinaryIO:
    """The file itself, if it is not compressed."""
    magic = file.read(6)
    file.seek(0)
    if magic.startswith(b"\x1f\x8b"):
        return cast("BinaryIO", gzip.GzipFile(fileobj=file, mode="rb"))
    if magic.startswith(b"\xfd7zXZ"):
        return cast("BinaryIO", lzma.LZMAFile(file))
    if magic.startswith(b"BZh"):
        return cast("BinaryIO", bz2.BZ2File(file))
    if magic.startswith(b"\x28\xb5\x2f\xfd"):
        return cast("BinaryIO", zstd.ZstdFile(file))
    return file


def text_of(index: BinaryIO) -> bytes:
    content = unpacked(index).read(MAX_INDEX_SIZE + 1)
    if len(content) > MAX_INDEX_SIZE:
        raise ValueError("the index is too large")
    return content


def is_page(start: bytes) -> bool:
    return _PAGE.match(start[:1024]) is not None


def is_no_page(file: BinaryIO) -> bool:
    """For a file that may be anything but what a portal or an error page sends."""
    return not is_page(file.read(1024))


def is_zip(file: BinaryIO) -> bool:
    with zipfile.ZipFile(file) as archive:
        if sum(member.file_size for member in archive.infolist()) > _MOST_UNPACKED:
            return True
        try:
            return archive.testzip() is None
        except (NotImplementedError, RuntimeError):
            # It is encrypted, or packed in a way that Python lacks.
            return True


def is_tar(file: BinaryIO) -> bool:
    """Compressed or not. Each compression has a checksum at its end."""
    content = unpacked(file)
    head = content.read(512)
    if content is file:
        return head[257:262] == b"ustar" and file.seek(0, io.SEEK_END) % 512 == 0
    for _ in range(_MOST_UNPACKED // _STEP):
        if not content.read(_STEP):
            break
    return len(head) == 512


def by_name(path: str) -> Format:
    """For a file that only its name says anything about."""
    if path.endswith((".zip", ".whl", ".egg", ".jar", ".war", ".aar", ".nupkg", ".conda")):
        return is_zip
    if path.endswith((".tgz", ".tar.gz", ".tar.xz", ".tar.bz2", ".tar.zst", ".crate", ".gem")):
        return is_tar
    if path.endswith((".html", ".htm", ".xhtml")):
        return lambda file: True
    return is_no_page
