"""Cargo's sparse index. A crate's URL is not in it, so its hashes go unused."""

import re

from proxy.ecosystems import formats
from proxy.ecosystems.base import Artefact, Ecosystem

_CRATE = re.compile(r"/([\w-]+)/(?:[0-9][^/]*/download|[^/]+\.crate)$")


class Cargo(Ecosystem):
    def artefact(self, host: str, path: str) -> Artefact | None:
        named = _CRATE.search(path)
        return named and Artefact(formats.is_tar, f"cargo {named[1].lower()}")

    def index(self, host: str, path: str) -> str | None:
        name = path.rpartition("/")[2]
        folders = {1: "1", 2: "2", 3: f"3/{name[:1]}"}.get(len(name), f"{name[:2]}/{name[2:4]}")
        return f"cargo {name}" if path.endswith(f"/{folders}/{name}") else None
