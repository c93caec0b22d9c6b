"""Python's simple index, in HTML (PEP 503) and JSON (PEP 691)."""

import html
import re
from collections.abc import Iterator
from typing import BinaryIO

import msgspec

from proxy.ecosystems import formats
from proxy.ecosystems.base import Artefact, Digest, Ecosystem, Listed

_WHEEL = re.compile(r"/([^/-]+)-[0-9][^/]*\.whl(?:\.metadata)?$")
_SOURCE = re.compile(r"/([^/]+?)-[0-9][^/-]*\.(?:tar\.gz|zip)$")
# Not every index is under /simple/, and a page's URL ends in a slash.
_PAGE = re.compile(r"/([\w.-]+)/$")
_LINK = re.compile(rb"""href=["']([^"'#<>]+)#(md5|sha1|sha256|sha384|sha512)=([0-9a-fA-F]+)""")
_PROJECT = re.compile(rb"/\+?simple/[^/]+/$")
_SIGN_OF_LINKS = re.compile(
    rb"""\.(?:whl|egg|zip|tgz|tar\.\w+)["'#?>]|pypi:repository-version|links for|index of""",
    re.IGNORECASE,
)


class _File(msgspec.Struct, gc=False):
    url: str
    hashes: dict[str, str]


class _Page(msgspec.Struct):
    files: list[_File]


class Pypi(Ecosystem):
    def artefact(self, host: str, path: str) -> Artefact | None:
        named = _WHEEL.search(path) or _SOURCE.search(path)
        return named and Artefact(formats.by_name(path), _family(named[1]))

    def index(self, host: str, path: str) -> str | None:
        named = _PAGE.search(path)
        return named and _family(named[1])

    def listing(self, path: str, index: BinaryIO) -> Iterator[Listed]:
        text = formats.text_of(index)
        if text[:64].lstrip().startswith(b"{"):
            for file in msgspec.json.decode(text, type=_Page).files:
                if "sha256" in file.hashes:
                    yield Listed(file.url, Digest("sha256", file.hashes["sha256"]))
        else:
            for link in _LINK.finditer(text):
                url, algorithm, value = (group.decode() for group in link.groups())
                yield Listed(html.unescape(url), Digest(algorithm, value))


def is_asked_for_links(path: bytes, accept: bytes) -> bool:
    """Whether a request is for a project's page, the one kind of index that may be HTML."""
    return b"pypi.simple" in accept or _PROJECT.search(path) is not None


def is_page_of_links(page: bytes) -> bool:
    """It links to a distribution, or has the heading of a list that is empty."""
    return _SIGN_OF_LINKS.search(page) is not None


def _family(project: str) -> str:
    """With no host, since files are often on another than their index."""
    return "pypi " + re.sub(r"[-_.]+", "-", project).lower()
