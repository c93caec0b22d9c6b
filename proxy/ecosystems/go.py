"""Go's module proxy. The checksum database forbids republishing, so no index outdates a file."""

import json
from typing import BinaryIO

from proxy.ecosystems import formats
from proxy.ecosystems.base import Artefact, Ecosystem

_MAX_INFO_SIZE = 64 * 1024


class Go(Ecosystem):
    def artefact(self, host: str, path: str) -> Artefact | None:
        if "/@v/" not in path:
            return None
        return Artefact(_is_info if path.endswith(".info") else formats.by_name(path))

    def index(self, host: str, path: str) -> str | None:
        return None


def _is_info(file: BinaryIO) -> bool:
    return isinstance(json.loads(file.read(_MAX_INFO_SIZE)), dict)
