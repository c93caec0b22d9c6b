"""What every ecosystem can say of a URL. Paths are decoded, and have no query."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable
from typing import BinaryIO, NamedTuple

Format = Callable[[BinaryIO], bool]
"""Whether a file is a whole one of its kind. It may block."""


class Digest(NamedTuple):
    algorithm: str
    """As hashlib names it."""
    hex: str


class Artefact(NamedTuple):
    format: Format
    family: str | None = None
    """The same as that of the indexes that may list it."""
    digest: Digest | None = None
    """If its URL gives one."""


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
