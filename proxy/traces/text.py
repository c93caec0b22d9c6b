"""The lines of a file, however it is encoded, without holding much of it."""

import codecs
import io
from collections.abc import Iterator
from itertools import chain
from typing import NamedTuple

from proxy.traces.compression import Blocks
from proxy.traces.errors import TraceError

MAX_LINE = 1024 * 1024

# UTF-32's marks first: one of them begins with UTF-16's.
_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}


class Lines(NamedTuple):
    first_number: int
    texts: list[str]
    unterminated: bool = False
    """Whether this is one last line that lacks its end, and so may be cut."""

    def after(self, line_number: int) -> "Lines":
        above = max(line_number + 1 - self.first_number, 0)
        return Lines(self.first_number + above, self.texts[above:], self.unterminated)


def lines_of(blocks: Blocks) -> Iterator[Lines]:
    encoding = _encoding_of(blocks.first)
    # Bytes that are not UTF-8 stay distinct, since they may be all that two keys differ in.
    errors = "surrogateescape" if encoding == "utf-8" else "replace"
    decoder = io.IncrementalNewlineDecoder(codecs.getincrementaldecoder(encoding)(errors), True)
    number, rest = 1, ""
    for data in chain(blocks, [b""]):
        # Files that were joined have marks within, and `copytruncate` can leave zeros.
        text = decoder.decode(data, not data).replace("\ufeff", "").replace("\0", "")
        *texts, rest = (rest + text).split("\n")
        if texts:
            yield Lines(number, texts)
            number += len(texts)
        if len(rest) > MAX_LINE:
            raise TraceError(f"line {number} is over {MAX_LINE:,} characters long")
    if rest:
        yield Lines(number, [rest], unterminated=True)


def _encoding_of(start: bytes) -> str:
    for mark, encoding in _MARKS.items():
        if start.startswith(mark):
            return encoding
    even, odd = start[0:16:2], start[1:16:2]
    if any(even) != any(odd) and odd:
        return "utf-16-le" if any(even) else "utf-16-be"
    return "utf-8"
