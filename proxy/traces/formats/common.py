"""The common and combined formats of Apache and nginx, and lancache's, which adds to them."""

import re
from math import nan

from proxy.traces.formats.log import QUOTED, Entry, Log, page_of, split_request, url_on
from proxy.traces.formats.squid import meaning_of
from proxy.traces.formats.times import parse_date
from proxy.traces.formats.virtual_hosts import AddedFields, site_and_client
from proxy.traces.skipped import OTHER_MESSAGE

_RESPONSE = rf"\[([^\]]{{1,64}})\] {QUOTED} (\d{{3}}) (-?\d{{1,15}}|-)(?!\S)"
_COMMON = re.compile(
    rf"((?:\[[\da-fA-F:.]+\])?[^\[]{{4,1000}}+){_RESPONSE}(?: {QUOTED} \"[^\n]*\")?"
    r"(?: ([A-Z_]+):[A-Z_]+$)?"  # Squid's result, when it writes these formats.
)
_LANCACHE = re.compile(
    rf"\s*\[[^\]]*\] (\S+) [^\[]*{_RESPONSE} {QUOTED} {QUOTED} {QUOTED} {QUOTED} {QUOTED}"
)
# A container's output has the error log of nginx or Apache among its requests.
_OWN_MESSAGE = re.compile(r"(?:[\d/]{10} [\d:]{8}|\[\w{3} \w{3} [^\]]{1,40}\]) \[[\w:]+\] ")


class CommonLog(Log):
    name = "common or combined log"
    has_latencies = False
    has_referrers = True

    def __init__(self) -> None:
        self._is_combined = False
        self._added = AddedFields()

    def read(self, text: str) -> Entry | str | None:
        if (match := _COMMON.match(text)) is None:
            return OTHER_MESSAGE if _OWN_MESSAGE.match(text) else None
        start, date, request, status, digits, referrer, result = match.groups()
        if (time := parse_date(date)) is None:
            return None
        self._is_combined = referrer is not None
        site, client = site_and_client(start)
        method, url = split_request(request)
        if not site and url[0] == "/":
            site = self._added.site_in(text[match.end(5) :], start)
        if site:
            url = url_on(site, url)
        size = -1 if digits == "-" else int(digits)
        reason = meaning_of(result)[0] if result else ""
        return time, method, url, status, size, nan, page_of(referrer), client, "", reason

    def may_be_cut(self, text: str) -> bool:
        """Without the fields that should follow it, the size may have lost digits."""
        match = _COMMON.match(text)
        return self._is_combined and match is not None and match[6] is None

    def columns(self) -> str:
        return self._added.used

    def warnings(self) -> list[str]:
        return self._added.warnings()


class LancacheLog(Log):
    name = "lancache log"
    has_latencies = False
    has_referrers = True

    def read(self, text: str) -> Entry | None:
        match = _LANCACHE.match(text)
        if match is None or (time := parse_date(match[2])) is None:
            return None
        client, _, request, status, digits, referrer, _, _, host, part = match.groups()
        method, target = split_request(request)
        url, size = url_on(host, target), -1 if digits == "-" else int(digits)
        return time, method, url, status, size, nan, page_of(referrer), client, part, ""
