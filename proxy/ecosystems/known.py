"""Finds the ecosystem of a request. The first that knows its path has it."""

from typing import NamedTuple
from urllib.parse import unquote

from proxy.ecosystems import (
    apk,
    apt,
    cargo,
    conda,
    formats,
    go,
    maven,
    npm,
    nuget,
    pypi,
    rpm,
    rubygems,
)
from proxy.ecosystems.base import Artefact, Ecosystem, Place
from proxy.message.request import Request

ECOSYSTEMS: tuple[Ecosystem, ...] = (
    *(apt.Apt(), go.Go(), maven.Maven(), apk.Apk(), rpm.Rpm(), conda.Conda(), nuget.Nuget()),
    *(rubygems.Rubygems(), cargo.Cargo(), pypi.Pypi(), npm.Npm()),
)
# No package has a longer one, and the patterns would take long over it.
_MAX_PATH = 1024


class Index(NamedTuple):
    ecosystem: Ecosystem
    family: str


def place_of(request: Request) -> Place:
    path = unquote(request.path.partition(b"?")[0].decode("latin-1"))
    return Place(request.origin.authority.decode("latin-1"), path)


def artefact_at(host: str, path: str) -> Artefact:
    """For a file that is meant never to change, whatever it is."""
    for ecosystem in ECOSYSTEMS if len(path) <= _MAX_PATH else ():
        if artefact := ecosystem.artefact(host, path):
            return artefact
    return Artefact(formats.by_name(path))


def index_at(host: str, path: str) -> Index | None:
    for ecosystem in ECOSYSTEMS if len(path) <= _MAX_PATH else ():
        if family := ecosystem.index(host, path):
            return Index(ecosystem, family)
    return None
