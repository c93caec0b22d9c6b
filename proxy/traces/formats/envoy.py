"""Envoy's default format, and Istio's, which has three more fields in its middle."""

import re

from proxy.traces.formats.log import Entry, Log, split_request, url_on
from proxy.traces.formats.times import parse_date
from proxy.traces.skipped import BROKEN_OFF, OTHER_MESSAGE

# The response flags for a connection that ended, was reset or timed out.
_BREAKS = {"DC", "DPE", "DR", "DT", "LR", "OM", "SI", "UC", "UMSDR", "UPE", "UR", "UT"}
# Envoy does not escape the quotes in a user agent.
_LINE = re.compile(
    r'\s*\[([^\]]{1,64})\] "([^"]*)" (\d{1,3}) (\S+) (?:\S+ (?:\S+ )?"[^"]*" |"[^"]*" "[^"]*" )?'
    r'\d+ (\d{1,15}) (\d{1,15}) \S+ "[^"]*" ".*?" "[^"]*" "([^"]*)" "[^"]*"'
)
_OWN_MESSAGE = re.compile(r"\[[^\]]*\]\[\d+\]\[[a-z]+\]|\S+Z\t[a-z]+\t")


class EnvoyLog(Log):
    name = "Envoy log"
    hides_aborts = False

    def read(self, text: str) -> Entry | str | None:
        match = _LINE.match(text)
        if match is None or (time := parse_date(match[1])) is None:
            return OTHER_MESSAGE if _OWN_MESSAGE.match(text) else None
        _, request, status, flags, size, elapsed, host = match.groups()
        method, target = split_request(request)
        url = host if method == "CONNECT" and host else url_on(host, target)
        reason = BROKEN_OFF if tell_of_a_break(flags) else ""
        return time, method, url, status, int(size), int(elapsed) / 1000, "", "", "", reason


def tell_of_a_break(flags: str) -> bool:
    return not _BREAKS.isdisjoint(flags.split(","))
