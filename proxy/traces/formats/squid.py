"""Squid's native format, with its time as a number or as a date."""

import re
from functools import lru_cache
from math import nan
from mimetypes import types_map

from proxy.traces.formats.batch import MAX_NUMBER
from proxy.traces.formats.log import Entry, Log
from proxy.traces.formats.times import MAX_SECONDS, parse_date, parse_time
from proxy.traces.skipped import BROKEN_OFF, DENIED, TUNNELS

_MAX_WORDS_IN_A_DATE = 6
_RESULT = re.compile(r"[A-Z_]+/\d{1,3}")
_HIERARCHY = re.compile(r"(?:-|[A-Z0-9_]*(?:DIRECT|NONE|PARENT|HIT|CARP|PINNED|_DST|_POOL)\w*)/")
_FILE_ENDINGS = tuple(types_map)


class SquidLog(Log):
    name = "Squid log"
    hides_aborts = False

    def read(self, text: str) -> Entry | None:
        """Splitting is several times quicker than a pattern."""
        fields = text.split()
        if len(fields) < 10 or ("/" not in fields[3] and not _join_date(fields)):
            return None
        try:
            elapsed, size = int(fields[1]), -1 if fields[4] == "-" else int(fields[4])
        except ValueError:
            return None
        time: float | None
        try:
            if not 0.0 <= (time := float(fields[0])) < MAX_SECONDS:
                time = parse_time(fields[0])
        except ValueError:
            time = parse_date(fields[0])
        if time is None or size >= MAX_NUMBER or elapsed >= MAX_NUMBER:
            return None
        reason, status, fetched = meaning_of(fields[3])
        url = fields[6] if len(fields) == 10 else _url_among(fields)
        latency = elapsed / 1000 if fetched and elapsed >= 0 else nan
        return time, fields[5], url, status, size, latency, "", "", "", reason


def _join_date(fields: list[str]) -> bool:
    """Makes one field of a date of several words, if there is one."""
    for words in range(2, min(_MAX_WORDS_IN_A_DATE, len(fields) - 9) + 1):
        if _RESULT.fullmatch(fields[words + 2]):
            fields[:words] = [" ".join(fields[:words])]
            return True
    return False


def _url_among(fields: list[str]) -> str:
    """A user's name may hold spaces, and old versions left them in URLs too."""
    for end in range(8, len(fields)):
        if _HIERARCHY.match(fields[end]):
            break
    else:
        return fields[6]
    is_file, ends_file = (fields[at].lower().endswith(_FILE_ENDINGS) for at in (6, end - 2))
    has_spaces = fields[end - 1] == "-" or (ends_file and not is_file)
    return " ".join(fields[6 : end - 1]) if has_spaces else fields[6]


@lru_cache(maxsize=256)
def meaning_of(result: str) -> tuple[str, str, bool]:
    """A reason to skip its lines, their status, and whether their bodies came from the origin.

    It goes by the parts of the code, which Squid has put together differently over the years.
    """
    code, _, status = result.partition("/")
    parts = set(code.split("_"))
    for skipping, reason in (
        ({"DENIED"}, DENIED),
        ({"TUNNEL"}, TUNNELS),
        ({"UDP", "ICP", "NONE", "ERR", "REDIRECT"}, "not answered by an origin or the cache"),
        ({"ABORTED", "TIMEDOUT", "TIMEOUT"}, BROKEN_OFF),
    ):
        if parts & skipping:
            return reason, status, False
    return "", status, parts.isdisjoint({"HIT", "UNMODIFIED", "OLD"})
