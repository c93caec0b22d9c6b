"""A server logs its pages as paths, but as whole URLs where they are referrers."""

import re
from collections import Counter

import numpy as np
from numpy.typing import NDArray

from proxy.traces.column import CHUNK, Column
from proxy.tuning.rows import NO_REFERRER

_ABSOLUTE_URL = re.compile(r"https?://([^/?]*)(.*)", re.IGNORECASE)


def join_own_referrers(
    column: Column, names: list[str], numbers: dict[str, int], counts: NDArray[np.int64]
) -> None:
    """A host is taken for the server itself if most of its referring paths were requested."""
    pages = []
    votes: Counter[str] = Counter()
    for number in np.flatnonzero(counts == 0).tolist():
        if match := _ABSOLUTE_URL.fullmatch(names[number]):
            host, path = match[1].lower(), match[2] or "/"
            same = numbers.get(path, numbers.get(f"http://{host}{path}"))
            requested = same is not None and counts[same] > 0
            # Every site has a home page.
            votes[host] += 0 if path == "/" else 1 if requested else -1
            if requested:
                pages.append((host, number, same))
    # The last place is the one that NO_REFERRER indexes.
    renumbered = np.append(np.arange(len(names)), NO_REFERRER)
    for host, number, same in pages:
        if votes[host] > 0:
            renumbered[number] = same
    for start in range(0, column.length, CHUNK):
        column.write(start, renumbered[column.read(start, CHUNK)])
