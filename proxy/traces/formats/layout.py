"""Reads a row whose fields have names, as those of CSV, JSON and W3C logs do."""

import re
from collections.abc import Sequence
from math import nan

from proxy.traces.formats.batch import MAX_NUMBER
from proxy.traces.formats.envoy import tell_of_a_break
from proxy.traces.formats.log import Entry, page_of, split_request, url_on
from proxy.traces.formats.names import places_of, plain
from proxy.traces.formats.times import parse_time
from proxy.traces.skipped import BROKEN_OFF

STATUS = re.compile(r"(?:[A-Z_]+/)?(\d{3}|0)(?:\.0| .*)?")

_WHOLE_NUMBER = re.compile(r"\+?([0-9]{1,15})(?:[.,]0{1,2})?")
_REQUEST_LINE = re.compile(r"[A-Z_-]{3,20} \S")
# Azure's front end logs its own number for each request as part of the query.
_AZURE_ID = re.compile(r"&?X-ARR-LOG-ID=[-\w]+$")
_MARKS_OF_ABORTS = {"Windows error", "Envoy flags"}


class Layout:
    def __init__(self, names: Sequence[str], places: dict[str, int] | None = None) -> None:
        self.places = places_of(names) if places is None else places
        self.used = {role: names[place] for role, place in self.places.items()}
        self.has_key = "key" in self.places or "request" in self.places
        self.hides_aborts = _MARKS_OF_ABORTS.isdisjoint(self.places)
        self._latency_name = plain(self.used.get("latency", ""))
        self._latency_unit = 1e-3 if self._latency_name.endswith("ms") else 1.0
        if self._latency_name == "duration":
            # Nanoseconds in Traefik, milliseconds in Envoy, and seconds in Caddy.
            units = {"downstreamstatus": 1e-9, "responsecode": 1e-3}
            self._latency_unit = units.get(plain(self.used.get("status", "")), 1.0)

    def entry(self, cells: Sequence[str], date: str = "") -> Entry | None:
        """None if a value that it needs cannot be read. The date is for a row without one."""
        values = {role: cells[at] for role, at in self.places.items() if cells[at] not in ("", "-")}
        method, url = self._method_and_url(values)
        status = STATUS.fullmatch(values.get("status", "0" if "status" in self.places else "200"))
        size = -1 if values.get("size", "-1") == "-1" else whole_number(values["size"])
        time = self.time(values.get("time", ""), values.get("date", date))
        if status is None or size is None or time is None:
            return None
        result = values.get("cache result", "").lower()
        latency = None if "hit" in result else self.latency(values.get("latency", ""))
        part = values.get("content range") or values.get("range", "")
        if "range start" in values and "range end" in values:
            part = f"bytes {values['range start']}-{values['range end']}/*"
        broke_off = (method == "GET" and status[1][0] == "2") and (
            result == "error"
            or values.get("Windows error", "0") != "0"
            or tell_of_a_break(values.get("Envoy flags", ""))
            or 0 <= size < (whole_number(values.get("whole length", "0")) or 0)
        )
        referrer, client = page_of(values.get("referrer")), values.get("client", "")
        seconds, reason = nan if latency is None else latency, BROKEN_OFF if broke_off else ""
        return time, method, url, status[1], size, seconds, referrer, client, part, reason

    def time(self, text: str, date: str) -> float | None:
        """NaN if there is none."""
        if date and ":" in text[:3]:
            return parse_time(f"{date} {text}")
        return parse_time(text) if text else nan

    def latency(self, text: str) -> float | None:
        """NaN if there is none."""
        if not text:
            return nan
        try:
            number = float(text)
        except ValueError:
            return None
        # IIS counts whole milliseconds, and CloudFront seconds with a fraction.
        unit = 1e-3 if self._latency_name == "timetaken" and text.isdigit() else self._latency_unit
        return number * unit if 0 <= number < MAX_NUMBER else None

    def _method_and_url(self, values: dict[str, str]) -> tuple[str, str]:
        method, url, line = "GET", values.get("key", ""), values.get("request", "")
        if _REQUEST_LINE.match(line):
            method, target = split_request(line)
            # A path beside it may lack the query, or have been rewritten.
            url = url if "://" in url else target
        elif line.startswith("/") and "://" not in url and not url.startswith(line):
            url = line
        url = url or line or "?"
        query = values.get("query", "").removeprefix("?")
        if query and "?" not in url and (query := _AZURE_ID.sub("", query)):
            url = f"{url}?{query}"
        method, host = values.get("method", method).upper(), values.get("host", "")
        is_tunnel_to_host = method == "CONNECT" and url[0] in "/?" and host
        return method, host if is_tunnel_to_host else url_on(host, url)


def whole_number(text: str) -> int | None:
    """1.000 is none, since it is a thousand in some countries."""
    match = _WHOLE_NUMBER.fullmatch(text)
    return int(match[1]) if match else None


def describe(used: dict[str, str]) -> str:
    return ", ".join(
        name[:40] + f" as the {role}" * (name.lower() != role) for role, name in used.items()
    )
