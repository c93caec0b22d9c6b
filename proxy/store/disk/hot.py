"""The memory tier above a disk: the entries used last, with their bodies if those are small."""

from proxy.policies.lru import Lru
from proxy.store.disk.file_body import CHECKSUM_BLOCK, FileBody
from proxy.store.disk.partial_file import PartialFile
from proxy.store.entry import Entry, size_in_memory
from proxy.store.room import Room

_FILE_BODY_OVERHEAD = 700
_PARTIAL_FILE_OVERHEAD = 2000
_MEMORY_PER_PACKED_BYTE = 8


class HotTier:
    def __init__(self, capacity: int) -> None:
        self.entries: dict[bytes, Entry] = {}
        self._order: Lru[bytes] = Lru(capacity)
        self.room = Room(self._order, capacity // 2, self.entries.__delitem__)
        # Above this, sendfile from the kernel's own cache does as well.
        self.largest_body = min(CHECKSUM_BLOCK, capacity // 8)

    def touch(self, entry: Entry) -> bool:
        """False if it is not here."""
        if self.entries.get(entry.key) is not entry:
            return False
        self._order.access(entry.key)
        return True

    def keep(self, entry: Entry) -> None:
        body = entry.body
        size = size_in_memory(entry.url, entry.response, len(body.resident or b""))
        if isinstance(body, FileBody):
            # The extra eighth is for the note of which blocks are verified.
            size += _FILE_BODY_OVERHEAD + len(body.checksums) * 9 // 8
        elif isinstance(body, PartialFile):
            size += _PARTIAL_FILE_OVERHEAD + len(body.pieces) * _MEMORY_PER_PACKED_BYTE
        self.discard(entry.key)
        self.entries[entry.key] = entry
        self.room.hold(entry.key, size)

    def discard(self, key: bytes) -> None:
        if self.entries.pop(key, None) is not None:
            self._order.remove(key)
