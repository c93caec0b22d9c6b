"""NuGet's V3 feeds. The list of a package's versions has no hashes."""

import re

from proxy.ecosystems import formats
from proxy.ecosystems.base import Artefact, Ecosystem

_PACKAGE = re.compile(r"(.+)/[^/]+/[^/]+\.nupkg$")


class Nuget(Ecosystem):
    def artefact(self, host: str, path: str) -> Artefact | None:
        named = _PACKAGE.match(path)
        return named and Artefact(formats.is_zip, f"nuget {host}{named[1]}")

    def index(self, host: str, path: str) -> str | None:
        folder, _, name = path.rpartition("/")
        return f"nuget {host}{folder}" if name == "index.json" else None
