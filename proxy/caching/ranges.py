"""Byte ranges (RFC 9110 14)."""

import re

from proxy.caching.stored import Part

_RANGE = re.compile(rb"([0-9]{0,20})-([0-9]{0,20})")
_CONTENT_RANGE = re.compile(rb"bytes ([0-9]{1,20})-([0-9]{1,20})/([0-9]{1,20})", re.IGNORECASE)


def parse_range(value: bytes, total: int) -> list[range] | None:
    """The satisfiable ranges, in the order asked for. None if the field is to be ignored.

    It is ignored if invalid, or if it asks for more than the whole.
    """
    unit, _, specs = value.partition(b"=")
    members = [member for spec in specs.split(b",") if (member := spec.strip())]
    if unit.lower() != b"bytes" or not members or total == 0:
        return None
    ranges = []
    for member in members:
        match = _RANGE.fullmatch(member)
        if match is None or member == b"-":
            return None
        first, last = match.groups()
        if not first:
            wanted = range(max(total - int(last), 0), total)
        elif not last:
            wanted = range(int(first), total)
        elif int(first) <= int(last):
            wanted = range(int(first), min(int(last) + 1, total))
        else:
            return None
        if wanted:
            ranges.append(wanted)
    return ranges if sum(wanted.stop - wanted.start for wanted in ranges) <= total else None


def parse_content_range(value: bytes) -> Part | None:
    match = _CONTENT_RANGE.fullmatch(value)
    if match is None:
        return None
    first, last, total = map(int, match.groups())
    return Part(first, last + 1, total) if first <= last < total else None


def content_range_line(wanted: range, total: int) -> bytes:
    return b"Content-Range: bytes %d-%d/%d\r\n" % (wanted.start, wanted.stop - 1, total)
