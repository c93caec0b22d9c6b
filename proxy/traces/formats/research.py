"""The traces of caching research: `time id size`, and libCacheSim's oracleGeneral."""

import re
from collections.abc import Iterable, Iterator, Sequence
from math import nan

import numpy as np

from proxy.traces.errors import TraceError
from proxy.traces.formats.batch import Batch, Format
from proxy.traces.formats.log import Entry, Log
from proxy.traces.formats.names import places_of
from proxy.traces.formats.times import parse_time
from proxy.traces.skipped import CUT_LAST_LINE, NO_SIZE, Skipped

ORACLE_GENERAL = "oracleGeneral trace"

# Some traces have more numbers after the size.
_TRIPLE = re.compile(r"\s*+([0-9.]++)\s++(\S++)\s++([0-9]{1,15})(?:\s[-0-9.\s]*+)?")
_PLACES = {"time": 0, "key": 1, "size": 2}
_RECORD = np.dtype([("time", "<u4"), ("id", "<u8"), ("size", "<u4"), ("next", "<i8")])
_NEVER_AGAIN = (-1, np.iinfo(np.int64).max)
_MAX_REQUESTS = 2**36


class Triples(Log):
    name = "`time id size` trace"
    hides_aborts = False
    has_latencies = False

    @classmethod
    def detect(cls, sample: Sequence[str], place: int) -> Format | None:
        """Three words can be many things, so most of the next lines must agree."""
        if not _TRIPLE.fullmatch(sample[place]):
            return None
        texts = [text for text in sample[place : place + 100] if text.strip()]
        if 2 * sum(bool(_TRIPLE.fullmatch(text)) for text in texts) < len(texts):
            return None
        places = places_of(sample[place - 1].lstrip("# ").split()) if place else {}
        if len(places) > 1 and any(_PLACES.get(role) != at for role, at in places.items()):
            raise TraceError(
                f"line {place} names other columns than `time id size`; separate them with "
                "commas or tabs"
            )
        return cls()

    def read(self, text: str) -> Entry | str | None:
        match = _TRIPLE.fullmatch(text)
        if match is None or (time := parse_time(match[1])) is None:
            is_header = places_of(text.split()[:3]).get("time") == 0
            return "" if is_header or text.startswith("#") else None
        return time, "GET", match[2], "200", int(match[3]), nan, "", "", "", ""

    def columns(self) -> str:
        return "the first three, as the time, the key and the size"


def is_oracle_general(start: bytes) -> bool:
    """It has no magic number, but text read as its records has no plausible next requests."""
    records = np.frombuffer(start, _RECORD, len(start) // _RECORD.itemsize)
    following = records["next"]
    plausible = np.isin(following, _NEVER_AGAIN) | ((following >= 0) & (following < _MAX_REQUESTS))
    filled = (records["size"] > 0) | (following != 0)
    return bool(plausible.all() and 2 * np.count_nonzero(filled) > len(records))


def oracle_general_batches(blocks: Iterable[bytes], skipped: Skipped) -> Iterator[Batch]:
    rest, number = b"", 1
    for block in blocks:
        data = rest + block
        records = np.frombuffer(data, _RECORD, len(data) // _RECORD.itemsize)
        rest = data[records.nbytes :]
        # libCacheSim skips these too.
        if len(empty := np.flatnonzero(records["size"] == 0)):
            skipped.note(NO_SIZE, number + int(empty[0]), lines=len(empty))
        number += len(records)
        records = records[records["size"] > 0]
        keys = list(map(str, records["id"].tolist()))
        yield Batch(keys, records["size"].tolist(), records["time"].tolist())
    if rest:
        skipped.note(CUT_LAST_LINE, number)
