"""Finds the transfers that broke off, where a log shows only that they were short.

Counted as a request, each would be a hit on the whole object, and so overstate the saving. But an
object may also change, or go out compressed to some clients, and those sizes come again.
"""

from itertools import count
from typing import Any

import numpy as np
from numpy.typing import NDArray

from proxy.traces.column import CHUNK, Column
from proxy.traces.skipped import SEEMS_BROKEN_OFF, Skipped

# A smaller object fits in a socket's buffer, and is logged as whole whatever the client does.
_MIN_SIZE = 32 * 1024
# A smaller one may be a page that differs each time, so it takes more to doubt a transfer of it.
_LARGE = 1024 * 1024
_WHOLE, _SHORT, _SHORT_FOR_A_PAGE, _SHORTER_THAN_COMPRESSED = 0.99, 0.9, 0.5, 0.1
# Sizes may include headers, which vary a little.
_SAME_SIZE = 512
_BUFFER = 4096

Array = NDArray[Any]


def drop_aborts(columns: dict[str, Column], largest: Array, skipped: Skipped) -> None:
    places, sent = _find(columns, largest)
    if not len(places):
        return
    skipped.note(SEEMS_BROKEN_OFF, None, int(sent.sum(dtype=float)), len(places))
    for column in columns.values():
        length = 0
        for start, chunk in zip(count(0, CHUNK), column.chunks()):
            low, high = np.searchsorted(places, (start, start + CHUNK))
            column.write(length, kept := np.delete(chunk, places[low:high] - start))
            length += len(kept)
        column.truncate(length)


def _find(columns: dict[str, Column], largest: Array) -> tuple[Array, Array]:
    """Their places, in order, and their sizes."""
    # Where each object was first and last sent whole.
    first, last = np.full(len(largest), columns["key"].length), np.full(len(largest), -1)
    suspects = []
    chunks = (columns[name].chunks() for name in ("key", "size", "hides_aborts"))
    for start, keys, sent, is_unmarked in zip(count(0, CHUNK), *chunks):
        full = largest[keys]
        whole = np.flatnonzero(sent >= _WHOLE * full)
        np.minimum.at(first, keys[whole], whole + start)
        np.maximum.at(last, keys[whole], whole + start)
        limit = np.where(full >= _LARGE, _SHORT, _SHORT_FOR_A_PAGE) * full
        short = np.flatnonzero(is_unmarked & (full >= _MIN_SIZE) & (sent < limit))
        suspects.append((short + start, keys[short], sent[short]))
    places, keys, sent = map(np.concatenate, zip(*suspects, strict=True))
    full = largest[keys]
    is_size_known = (full >= _LARGE) | (first[keys] < last[keys])
    # Clients that leave at once often get the same few buffers.
    is_between = (first[keys] < places) & (places < last[keys])
    is_typical = is_between & ((sent % _BUFFER == 0) | (sent < _SHORTER_THAN_COMPRESSED * full))
    aborted = is_size_known & (is_typical | ~_comes_again(keys, sent))
    return places[aborted], sent[aborted]


def _comes_again(keys: Array, sent: Array) -> Array:
    order = np.lexsort((sent, keys))
    like_next = (np.diff(keys[order]) == 0) & (np.diff(sent[order]) <= _SAME_SIZE)
    again = np.zeros(len(keys), bool)
    again[order[:-1][like_next]] = again[order[1:][like_next]] = True
    return again
