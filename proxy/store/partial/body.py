"""A body of known length, of which some bytes are held. What it holds never changes or shrinks."""

from abc import abstractmethod
from collections.abc import Iterator
from typing import TYPE_CHECKING

from proxy.store.blocks import BLOCK_SIZE
from proxy.store.body import Body
from proxy.store.partial.extents import Extents

if TYPE_CHECKING:
    from proxy.store.partial.run import Run

MAX_EXTENTS = 1024
MAX_LENGTH = 1 << 40


class PartialBody(Body):
    """Its readers may ask only for bytes that are held."""

    length: int

    def __init__(self, length: int) -> None:
        self.length, self.resident = length, None
        self.held = Extents()
        self.runs: list[Run] = []
        """The responses that are bringing more of it."""
        self.is_sequential = False
        """Whether its origin sends it only from the start."""
        self.is_obsolete = False
        """Whether its origin has another version now."""

    @property
    @abstractmethod
    def size(self) -> int:
        """The room that it takes."""

    @abstractmethod
    async def write(self, start: int, data: bytes) -> bool:
        """Only while a reader is open. False if the disk fails. Raises DamagedBodyError."""

    @abstractmethod
    def as_whole(self) -> Body:
        """Once it has no gap."""

    def pin(self, entry: object) -> None:
        """While it is being read, the store must not forget its entry and load another."""

    def discard(self) -> None:
        """It will not be stored. Those that read it carry on."""

    def _new_slices(self, start: int, data: bytes) -> Iterator[tuple[int, memoryview]]:
        """The bytes that are not held yet, with their offsets, each within one block."""
        for gap in self.held.gaps(range(start, start + len(data))):
            position = gap.start
            while position < gap.stop:
                stop = min(gap.stop, (position // BLOCK_SIZE + 1) * BLOCK_SIZE)
                yield position, memoryview(data)[position - start : stop - start]
                position = stop
