"""RubyGems, with its compact index."""

import re
from collections.abc import Iterator
from typing import BinaryIO

from proxy.ecosystems import formats
from proxy.ecosystems.base import Artefact, Digest, Ecosystem, Listed

_GEM = re.compile(r"/gems/([^/]+?)-[0-9]+\.[^/]*gem$")
_INFO = re.compile(r"/info/([^/]+)$")
_VERSION = re.compile(rb"^(\S+) .*\bchecksum:([0-9a-f]{64})", re.MULTILINE)


class Rubygems(Ecosystem):
    def artefact(self, host: str, path: str) -> Artefact | None:
        named = _GEM.search(path)
        return named and Artefact(formats.is_tar, f"gem {named[1]}")

    def index(self, host: str, path: str) -> str | None:
        named = _INFO.search(path)
        return named and f"gem {named[1]}"

    def listing(self, path: str, index: BinaryIO) -> Iterator[Listed]:
        name = path.rpartition("/")[2]
        for line in _VERSION.finditer(formats.text_of(index)):
            link = f"../gems/{name}-{line[1].decode()}.gem"
            yield Listed(link, Digest("sha256", line[2].decode()))
