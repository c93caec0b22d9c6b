"""Keeps stored entries out of the garbage collector's passes, which stop all requests.

A pass over a full memory tier takes tenths of a second, and finds nothing: an entry is in no cycle,
so its count of references frees it. CPython does the same for tuples of plain values.
"""

import ctypes
from gc import is_tracked

from proxy.store.entry import Entry
from proxy.store.partial.body import PartialBody

_untrack = ctypes.pythonapi.PyObject_GC_UnTrack
_untrack.argtypes, _untrack.restype = [ctypes.py_object], None


def untrack(entry: Entry) -> None:
    if not isinstance(entry.body, PartialBody):
        for each in (entry, entry.body, entry.source):
            if is_tracked(each):
                _untrack(each)
