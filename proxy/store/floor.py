"""How much of the file system must stay free."""

from typing import NamedTuple

from proxy.common.values import format_size, parse_size

USUAL_BYTES = 2 * 1024**3


class Floor(NamedTuple):
    """With neither field, it follows the file system."""

    size: int | None = None
    percent: float | None = None

    def __str__(self) -> str:
        if self.percent is not None:
            return f"{self.percent:g}%"
        return "auto" if self.size is None else format_size(self.size)

    def bytes_of(self, total: int, within_reach: int) -> int:
        """`within_reach` is what would be free if the store were empty."""
        if self.percent is not None:
            return int(total * self.percent / 100)
        if self.size is not None:
            return self.size
        # The last term leaves some cache on a disk that others have nearly filled.
        return min(USUAL_BYTES, total // 10, within_reach // 2)


AUTO_FLOOR = Floor()
NO_FLOOR = Floor(size=0)


class FreeSpace(NamedTuple):
    free: int
    floor: int
    limit: int
    """What the disk tier may hold for now. It is less than its capacity if space is short."""


def parse_floor(typed: object) -> Floor:
    text = str(typed).strip().lower()
    try:
        if text in ("auto", ""):
            return AUTO_FLOOR
        if not text.endswith("%"):
            return Floor(size=parse_size(text))
        if 0 <= (percent := float(text[:-1])) < 100:
            return Floor(percent=percent)
    except ValueError:
        pass
    raise ValueError(f"{typed!r} is not a size or a share below 100%; write 5GiB, 10%, auto or 0")
