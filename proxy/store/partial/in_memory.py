"""A partial body in memory. Each block has pieces, which are joined as they meet."""

from proxy.store.blocks import BLOCK_SIZE, MemoryBody
from proxy.store.body import READ_SIZE, Reader
from proxy.store.partial.body import PartialBody

_BODY_OVERHEAD = 600
_EXTENT_OVERHEAD = 500


class PartialMemory(PartialBody):
    def __init__(self, length: int) -> None:
        super().__init__(length)
        self._blocks: dict[int, dict[int, bytes | bytearray]] = {}
        """Each block's pieces, by their starts."""

    @property
    def size(self) -> int:
        return _BODY_OVERHEAD + self.held.size + _EXTENT_OVERHEAD * len(self.held)

    def reader(self) -> Reader:
        return _PieceReader(self._blocks)

    async def write(self, start: int, data: bytes) -> bool:
        for first, new in list(self._new_slices(start, data)):
            pieces, stop = self._blocks.setdefault(first // BLOCK_SIZE, {}), first + len(new)
            at = next((at for at, piece in pieces.items() if at + len(piece) == first), first)
            before = pieces.get(at, b"")
            piece = before if isinstance(before, bytearray) else bytearray(before)
            piece += new
            piece += pieces.pop(stop, b"")
            is_block = at % BLOCK_SIZE == 0 and len(piece) in (BLOCK_SIZE, self.length - at)
            pieces[at] = bytes(piece) if is_block else piece
            self.held.add(range(first, stop))
        return True

    def as_whole(self) -> MemoryBody:
        blocks = self._blocks
        return MemoryBody(tuple(bytes(blocks[n][n * BLOCK_SIZE]) for n in range(len(blocks))))


class _PieceReader(Reader):
    def __init__(self, blocks: dict[int, dict[int, bytes | bytearray]]) -> None:
        self._blocks = blocks

    async def read(self, start: int, stop: int) -> bytes | memoryview:
        pieces = self._blocks[start // BLOCK_SIZE]
        at = max(at for at in pieces if at <= start)
        piece, wanted = pieces[at], slice(start - at, min(stop, start + READ_SIZE) - at)
        # A view would keep an unfinished piece from growing.
        return memoryview(piece)[wanted] if isinstance(piece, bytes) else bytes(piece[wanted])
