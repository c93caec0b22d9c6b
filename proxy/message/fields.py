"""Reads the field lines of a head: tidy ones by llhttp, and any others line by line.

Whatever comes out is well-formed, so the next hop never sees a line that it could read otherwise.
"""

import re
from typing import NamedTuple

import httptools

from proxy.message.headers import NOTABLE, TOKEN, Field, Headers, last_values

FRAMING_FIELDS = frozenset({b"content-length", b"transfer-encoding"})
# After this status llhttp waits for no body, whatever the fields say.
_STAND_IN = b"HTTP/1.1 304 -\r\n%b\r\n"
_LINE = re.compile(rb"(%b)([ \t]*):(.*)" % TOKEN, re.DOTALL)
# A line that is folded or blank, or a notable field other than the one that all browsers send.
_NOT_ORDINARY = re.compile(
    rb"\n(?:[\0- ]|(?=[%b])(?!(?:proxy-)?connection: keep-alive\r)(?:%b):)"
    % (bytes({name[0] for name in NOTABLE}), b"|".join(sorted(NOTABLE)))
)
_CONTROLS = bytes([*range(9), *range(10, 32), 127])
_AS_SPACES = bytes.maketrans(_CONTROLS, b" " * len(_CONTROLS))


class _Llhttp:
    """One serves all connections, since it is given whole heads."""

    def __init__(self) -> None:
        self._start()

    def _start(self) -> None:
        # With no callbacks, it only checks.
        self._parser = httptools.HttpResponseParser(None)
        self._parser.set_dangerous_leniencies(lenient_keep_alive=True)

    def accepts(self, block: bytes) -> bool:
        """Whether the lines are well-formed or folded, and frame one body."""
        try:
            self._parser.feed_data(_STAND_IN % block)
        except (httptools.HttpParserError, httptools.HttpParserUpgrade):
            self._start()
            return False
        return True


_are_well_formed = _Llhttp().accepts


def tidy_fields(block: bytes, line_count: int) -> Headers | None:
    """None unless the lines are well-formed, frame one body, and each have another name."""
    values = last_values(block)
    is_tidy = len(values) == line_count and _are_well_formed(block)
    return Headers.of_distinct(block, values) if is_tidy else None


def ordinary_fields(head: bytes, start: int) -> Headers | None:
    """Of a request, left unread. None unless they are well-formed and none is NOTABLE."""
    lower = head.lower()
    if _NOT_ORDINARY.search(lower, start - 1, len(head) - 2) or lower.count(b"\nhost:") > 1:
        return None
    block = head[start:-2]
    return Headers.unread(block) if _are_well_formed(block) else None


class Mended(NamedTuple):
    headers: Headers
    doubts: list[str]
    """What another reader might have taken otherwise, each as a noun phrase."""
    has_spaced_colon: bool


def mend_fields(block: bytes) -> Mended:
    """Joins folded lines (RFC 9112 5.2), drops those that are no field, and blanks controls."""
    found: list[tuple[bytes, list[bytes]]] = []
    doubts, has_spaced_colon, pieces = [], False, None
    for ended_line in block.split(b"\n")[:-1]:
        line = ended_line.rstrip(b"\r")
        if b"\r" in line or b"\0" in line:
            doubts.append("a CR or NUL within a line")
        if line.startswith((b" ", b"\t")) and pieces is not None:
            pieces.append(line)
        elif match := _LINE.fullmatch(line):
            found.append((match[1], pieces := [match[3]]))
            has_spaced_colon |= bool(match[2])
            if match[2] and match[1].lower() in FRAMING_FIELDS:
                doubts.append("a space before a colon")
        else:
            doubts.append("a line that is not a field")
            pieces = None
    fields: list[Field] = []
    for name, lines in found:
        value = b" ".join([blank_controls(each).strip() for each in lines]).strip()
        if name.lower() in FRAMING_FIELDS and value != lines[0].strip(b" \t"):
            doubts.append("a framing field that is folded or holds a control character")
        fields.append((name, value))
    return Mended(Headers(fields), doubts, has_spaced_colon)


def blank_controls(text: bytes) -> bytes:
    return text.translate(_AS_SPACES)
