"""The memory tier above a disk: the entries used last, with their bodies if those are small.

It has one large table. Several would all be rebuilt at the same moment, and stall every request.
"""

from collections import OrderedDict
from weakref import WeakValueDictionary, ref

from proxy.store.disk.file_body import CHECKSUM_BLOCK, FileBody
from proxy.store.disk.partial_file import PartialFile
from proxy.store.entry import Entry, size_in_memory
from proxy.store.room import Usage

_FILE_BODY_OVERHEAD = 700
_PARTIAL_FILE_OVERHEAD = 2000
_MEMORY_PER_PACKED_BYTE = 8


class HotTier:
    def __init__(self, capacity: int) -> None:
        self.entries: OrderedDict[bytes, Entry] = OrderedDict()
        """The last used is last."""
        # Above this, sendfile from the kernel's own cache does as well.
        self.largest_body = min(CHECKSUM_BLOCK, capacity // 8)
        self._capacity = capacity
        self._used = self._claimed = self._evictions = 0
        # An entry keeps its identity for as long as a request uses it.
        self._evicted_in_use: WeakValueDictionary[bytes, Entry] = WeakValueDictionary()

    def get(self, key: bytes, /) -> Entry | None:
        if (entry := self.entries.get(key)) is None and key in self._evicted_in_use:
            return self._evicted_in_use.get(key)
        return entry

    def __setitem__(self, key: bytes, entry: Entry, /) -> None:
        """Set it again when its body has come into memory."""
        self.pop(key, None)
        entry.counted = size = _size_of(entry)
        if size + self._claimed > self._capacity:
            self._evicted_in_use[key] = entry
            self._evictions += 1
        else:
            self.entries[key] = entry
            self._used += size
            self._make_room()

    def pop(self, key: bytes, default: None, /) -> None:
        if (entry := self.entries.pop(key, None)) is not None:
            self._used -= entry.counted
        elif key in self._evicted_in_use:
            self._evicted_in_use.pop(key, None)

    def touch(self, entry: Entry) -> bool:
        """False if it is not here."""
        if self.entries.get(entry.key) is not entry:
            return False
        self.entries.move_to_end(entry.key)
        return True

    def could_hold(self, size: int) -> bool:
        """Arriving bodies may take half."""
        return size <= self._capacity // 2

    def change_claims(self, extra: int) -> bool:
        if not self.could_hold(self._claimed + extra):
            return False
        self._claimed += extra
        self._make_room()
        return True

    def usage(self) -> Usage:
        held = self._used + self._claimed
        return Usage("memory", self._capacity, held, len(self.entries), self._evictions)

    def _make_room(self) -> None:
        while self._used + self._claimed > self._capacity:
            key, entry = self.entries.popitem(last=False)
            self._used -= entry.counted
            self._evictions += 1
            survivor = ref(entry)
            del entry
            if (in_use := survivor()) is not None:
                self._evicted_in_use[key] = in_use


def _size_of(entry: Entry) -> int:
    body = entry.body
    size = size_in_memory(entry.url, entry.response, len(body.resident or b""))
    if isinstance(body, FileBody):
        # The extra eighth is for the note of which blocks are verified.
        size += _FILE_BODY_OVERHEAD + len(body.checksums) * 9 // 8
    elif isinstance(body, PartialFile):
        size += _PARTIAL_FILE_OVERHEAD + len(body.pieces) * _MEMORY_PER_PACKED_BYTE
    return size
