"""What all access logs share. Only a GET that sent an object, or a known range, is a request."""

import re
from abc import abstractmethod
from collections.abc import Sequence

from proxy.traces.formats.batch import Batch, Format
from proxy.traces.skipped import (
    BROKEN_OFF,
    CUT_LAST_LINE,
    CUT_URL,
    DENIED,
    MALFORMED,
    NO_RANGE,
    NO_SIZE,
    TUNNELS,
    Skipped,
)
from proxy.traces.text import Lines

Entry = tuple[float, str, str, str, int, float, str, str, str, str]
"""Time, method, URL, status, bytes sent, latency, referrer, client, range, and a reason to skip it.

What the line lacks is NaN, -1 or empty. It is a plain tuple for speed.
"""

QUOTED = r'"([^"\\]*(?:\\.[^"\\]*)*)"'
HOST_NAME = re.compile(r"(?:[\w-]{1,63}\.){1,20}[A-Za-z][\w-]{0,62}\.?(?::\d{1,5})?")

_ASKED_RANGE = re.compile(r"(?:bytes ?= ?)?((?:\d{0,15}-\d{0,15}(?:, ?)?){1,100}+)", re.IGNORECASE)
_SENT_RANGE = re.compile(r"bytes(?:[ +]|%20)(\d{1,15})-(\d{1,15})/(\d{1,15}|\*)", re.IGNORECASE)
# As a field of its own, and so not within a URL. Squid writes a header's end as \r\n.
_LOGGED_RANGE = re.compile(
    r'[\s"](bytes=[-\d]++(?:, ?[-\d]++)*+|bytes(?: |%20)\d++-\d++/[\d*]++)(?![^\s"\\])'
)
_BY_STATUS = {"304": "304s, which carry no object", **dict.fromkeys(("401", "403", "407"), DENIED)}


class Log(Format):
    hides_aborts = True
    has_sizes = True
    has_latencies = True
    has_referrers = False

    @abstractmethod
    def read(self, text: str) -> Entry | str | None:
        """Or else a reason to skip the line, which is empty for a header. None if unreadable."""

    def may_be_cut(self, text: str) -> bool:
        """Whether a last line that reads well has lost its end all the same."""
        return False

    @classmethod
    def detect(cls, sample: Sequence[str], place: int) -> Format | None:
        log = cls()
        return log if isinstance(log.read(sample[place]), tuple) else None

    def parse(self, lines: Lines, skipped: Skipped) -> Batch:
        if lines.unterminated and any(map(self.may_be_cut, lines.texts)):
            skipped.note(CUT_LAST_LINE, lines.first_number)
            return Batch([], [])
        keys, sizes, times, latencies, referrers, clients = [], [], [], [], [], []
        has_latencies, has_referrers = self.has_latencies, self.has_referrers
        for number, entry in enumerate(map(self.read, lines.texts), lines.first_number):
            if not isinstance(entry, tuple):
                if entry != "" and (text := lines.texts[number - lines.first_number]).strip():
                    unreadable = CUT_LAST_LINE if lines.unterminated else MALFORMED
                    skipped.note(entry or unreadable, number)
                    if not (entry or skipped.first_unreadable):
                        skipped.first_unreadable = text
                continue
            time, method, url, status, size, latency, referrer, client, part, reason = entry
            if reason or status != "200" or method != "GET" or size <= 0 or url[-1] == "?":
                reason = self._reason_to_skip(method, url, status, size, reason)
                if status == "206" and not reason:
                    part = part or _range_in(lines.texts[number - lines.first_number])
                    url, reason = _key_of_part(url, part, size)
                if reason:
                    skipped.note(reason, number, size)
                    if reason == TUNNELS and method == "CONNECT":
                        skipped.note_tunnel(url, size)
                    continue
            keys.append(url)
            sizes.append(size)
            times.append(time)
            if has_latencies:
                latencies.append(latency)
            if has_referrers:
                referrers.append(referrer)
                clients.append(client)
        batch = Batch(keys, sizes if self.has_sizes else None, times, latencies=latencies or None)
        batch.hides_aborts = self.hides_aborts
        if has_referrers:
            batch.referrers, batch.clients = referrers, clients
        return batch

    def _reason_to_skip(self, method: str, url: str, status: str, size: int, given: str) -> str:
        if given and given != BROKEN_OFF:
            return given
        if status == "101" or (method == "CONNECT" and status == "200"):
            return TUNNELS
        if given:
            return given
        if status not in ("200", "203", "206"):
            return _BY_STATUS.get(status, "errors, redirects and other statuses")
        if method != "GET":
            return "methods other than GET"
        if url[-1] == "?":
            return CUT_URL
        return NO_SIZE if size <= 0 and self.has_sizes else ""


def _range_in(line: str) -> str:
    """One that was added to a format without a place for it. The last may be the response's."""
    found: list[str] = _LOGGED_RANGE.findall(line)
    return found[-1] if found else ""


def _key_of_part(url: str, part: str, size: int) -> tuple[str, str]:
    """Each range is an object, unless it is the whole. Also gives a reason to skip it."""
    if sent := _SENT_RANGE.fullmatch(part):
        first, last = int(sent[1]), int(sent[2])
        if 0 < size <= last - first:
            return url, BROKEN_OFF
        part = "0-" if (first, str(last + 1)) == (0, sent[3]) else f"{first}-{last}"
    elif (asked := _ASKED_RANGE.fullmatch(part)) and asked[1] != "-":
        part = asked[1].replace(" ", "")
    else:
        return url, NO_RANGE
    return url if part == "0-" else f"{url} bytes={part}", ""


def split_request(line: str) -> tuple[str, str]:
    """The method and the target, which is never empty."""
    method, _, target = line.partition(" ")
    return method, target.rpartition(" HTTP/")[0] or target or "?"


def url_on(host: str, target: str) -> str:
    return f"http://{host.lower()}{target}" if target[0] == "/" and host.strip("-") else target


def page_of(referrer: str | None) -> str:
    return "" if referrer is None or referrer == "-" else referrer.partition("#")[0]
