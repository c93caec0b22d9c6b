"""HAProxy's `option httplog` and `option httpslog`."""

import re
from math import nan

from proxy.traces.formats.log import HOST_NAME, Entry, Log, split_request, url_on
from proxy.traces.formats.times import parse_date
from proxy.traces.skipped import BROKEN_OFF, OTHER_MESSAGE

_LINE = re.compile(
    r"\s*\S+ \[([^\]]{1,64})\] \S+ (\S+) (?:-?\d+/){4}\+?(-?\d{1,15}) (-?\d{1,3}) (\+?\d{1,15}) "
    r'\S+ \S+ (\S{4}) \S+ \S+ (?:\{([^}]*)\} )?(?:\{([^}]*)\} )?"([^"]*)"'
)
# Notices, failed handshakes, and the connections of `mode tcp`.
_OWN_MESSAGE = re.compile(
    r"\[[A-Z]+\] |(?:Proxy|Server|backend) \S+ |\S+ \[[^\]]*\] \S+(?:: | \S+ (?:-?\d+/){2}\+?\d+ )"
)


class HaproxyLog(Log):
    name = "HAProxy HTTP log"
    hides_aborts = False

    def read(self, text: str) -> Entry | str | None:
        match = _LINE.match(text)
        if match is None or (time := parse_date(match[1])) is None:
            return OTHER_MESSAGE if _OWN_MESSAGE.match(text) else None
        _, server, elapsed, status, digits, state, asked, answered, request = match.groups("")
        host = part = ""
        # Captured headers have no names, but Host, Range and Content-Range show what they are.
        for value in asked.split("|"):
            host = host or (value if HOST_NAME.fullmatch(value) else "")
        for value in f"{asked}|{answered}".split("|"):
            part = value if value.startswith(("bytes=", "bytes ")) else part
        method, target = split_request(request)
        # HTTP/2 requests are logged with their whole URL.
        url = f"http{target[5:]}" if target.startswith("https://") else url_on(host, target)
        # With `option logasap`, a plus marks a count from before the body was sent.
        size = -1 if digits[0] == "+" else int(digits)
        latency = nan if elapsed[0] == "-" or server.endswith("<CACHE>") else int(elapsed) / 1000
        reason = BROKEN_OFF if state[0] != "-" and state[1] in "DL" else ""
        return time, method, url, status, size, latency, "", "", part, reason
