"""The common and combined formats of Apache and nginx, and lancache's, which adds to them."""

import re
from functools import lru_cache
from math import nan

from proxy.traces.formats.log import HOST_NAME, QUOTED, Entry, Log, page_of, split_request, url_on
from proxy.traces.formats.squid import meaning_of
from proxy.traces.formats.times import parse_date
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
_SITE = re.compile(r"([\w.*-]+|\[[\da-fA-F:.]+\]):\d+|([\w.*-]*[A-Za-z][\w.-]*)")
_MAX_SITE = 260


class CommonLog(Log):
    name = "common or combined log"
    has_latencies = False
    has_referrers = True

    def __init__(self) -> None:
        self._is_combined = False

    def read(self, text: str) -> Entry | str | None:
        if (match := _COMMON.match(text)) is None:
            return OTHER_MESSAGE if _OWN_MESSAGE.match(text) else None
        start, date, request, status, digits, referrer, result = match.groups()
        if (time := parse_date(date)) is None:
            return None
        self._is_combined = referrer is not None
        site, client = _site_and_client(start)
        method, url = split_request(request)
        if site:
            url = url_on(site, url)
        size = -1 if digits == "-" else int(digits)
        reason = meaning_of(result)[0] if result else ""
        return time, method, url, status, size, nan, page_of(referrer), client, "", reason

    def may_be_cut(self, text: str) -> bool:
        """Without the fields that should follow it, the size may have lost digits."""
        match = _COMMON.match(text)
        return self._is_combined and match is not None and match[6] is None


@lru_cache(maxsize=16_384)
def _site_and_client(start: str) -> tuple[str, str]:
    """From what stands before the date: client, identity and user, and perhaps a virtual host."""
    first, second, *rest = *(word.strip('"') or "-" for word in start.split()), "-", "-"
    if second == "-":
        is_after_user = len(rest) == 4 and rest[0] == "-" and HOST_NAME.fullmatch(rest[1])
        return _without_port(rest[1]) if is_after_user else "", first
    if len(rest) >= 4:
        # The first word may also be the start of a list of forwarded addresses.
        site = _without_port(first)
        return site, second if site or first in ("-", "_") else first
    # lighttpd has the host in place of the identity.
    return _without_port(second) if HOST_NAME.fullmatch(second) else "", first


def _without_port(word: str) -> str:
    match = _SITE.fullmatch(word) if len(word) <= _MAX_SITE else None
    return match[1] or match[2] if match else ""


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
