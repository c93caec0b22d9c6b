"""What every ecosystem can say of a URL. Paths are decoded, and have no query."""

import hashlib
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable, Mapping
from typing import Any, BinaryIO, NamedTuple, cast
from urllib.parse import quote, unquote, urljoin, urlsplit

Format = Callable[[BinaryIO], bool]
"""Whether a file is a whole one of its kind. It may block."""


class Digest(NamedTuple):
    algorithm: str
    """As hashlib names it."""
    hex: str


class Place(NamedTuple):
    host: str
    path: str


def hash_of_file(file: BinaryIO, algorithm: str) -> str:
    return hashlib.file_digest(cast("Any", file), algorithm).hexdigest()


class Artefact(NamedTuple):
    format: Format
    family: str | None = None
    """The same as that of the indexes that may list it."""
    digest: Digest | None = None
    """If its URL gives one."""
    hash: Callable[[BinaryIO, str], str] = hash_of_file
    """By this algorithm, in hex, as its index would give it. It may block."""
    wider_family: str | None = None
    """That of an index which gives no hashes, but whose change puts it in doubt too."""

    @property
    def families(self) -> list[str]:
        return [family for family in (self.family, self.wider_family) if family]


class Listed(NamedTuple):
    link: str
    """A URL, perhaps relative to that of the index."""
    digest: Digest | None
    size: int | None = None


class Ecosystem(ABC):
    @abstractmethod
    def artefact(self, host: str, path: str) -> Artefact | None: ...

    @abstractmethod
    def index(self, host: str, path: str) -> str | None:
        """The family of the artefacts that it lists, if this may be an index."""

    def listing(self, path: str, index: BinaryIO) -> Iterable[Listed]:
        """Those with a hash or size. It may block, and raise what `formats.MALFORMED` has."""
        return ()

    def find(self, listing: Mapping[str, Listed], index: Place, file: Place) -> Listed | None:
        """What an index says of this very file, and not just of one with its name.

        `listing` is by the last segment of each link. It may raise ValueError.
        """
        if (listed := listing.get(file.path.rpartition("/")[2])) is None:
            return None
        target = urlsplit(urljoin(f"http://{index.host}{quote(index.path)}", listed.link))
        # A mirror's index may link to the original, while its clients ask the mirror.
        is_this = unquote(target.path) == file.path and file.host in (target.netloc, index.host)
        return listed if is_this else None
