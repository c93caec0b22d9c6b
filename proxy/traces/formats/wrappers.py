"""A log within another: behind the prefix of syslog, the journal or a container runtime."""

import re

from proxy.traces.formats.batch import Batch, Format
from proxy.traces.formats.json_lines import decode_object
from proxy.traces.skipped import MALFORMED, OTHER_MESSAGE, Skipped
from proxy.traces.text import Lines

_ISO_TIME = r"\d{4}-\d\d-\d\dT\d\d:\d\d:\d\d\S*"
_SYSLOG_TIME = r"[^\W\d]{3,4}\.? +\d\d?(?: \d{4})? \d\d:\d\d:\d\d\S*"
_STAMP = (
    rf"(?:{_SYSLOG_TIME}|\w{{3}} {_SYSLOG_TIME} \d{{4}}|{_ISO_TIME}"
    # The journal's short-full, short-unix and short-monotonic.
    r"|(?:\w{3} )?\d{4}-\d\d-\d\d \d\d:\d\d:\d\d\S*(?: \S+)??|\d+\.\d{6}|\[ *\d+\.\d{6}\])"
)
_TAG = r"[A-Za-z(/][^\s:]*+:\s"
_PREFIX = re.compile(
    rf"(?:<\d+>)?1 {_ISO_TIME} \S+ \S+ \S+ \S+ (?:-|(?:\[[^\]]*\])+) "  # RFC 5424
    rf"|(?:<\d+>)?(?:{_STAMP} (?:\S+ ){{0,2}}?)?{_TAG}"  # RFC 3164 and the journal
    rf"|(?:<\d+>)?{_STAMP} \S+ (?=\d{{10}}\.\d{{3}} )"  # Squid's, from a relay that adds no tag
    r"|\[pod/[^\s\]]+\] "  # `kubectl logs --prefix`
    r"|[\d/]{10} [\d:.]+\t\S+\t(?:[^\t{]*+\t){1,2}"  # Caddy's console format
    rf"|{_ISO_TIME} (?:std(?:out|err) F )?"  # Kubernetes, and `docker logs -t`
    rf"|[\w.-]+ +\| (?:{_ISO_TIME} (?!\s*\d+ ))?"  # `docker compose logs`
)


def unwrap(text: str) -> str:
    if text.startswith("{"):
        # Docker's json-file, and `journalctl -o json`.
        record = decode_object(text) if '"log"' in text or '"MESSAGE"' in text else None
        message = record and record.get("log", record.get("MESSAGE"))
        return message.rstrip("\r\n") or text if isinstance(message, str) else text
    match = _PREFIX.match(text)
    return text[match.end() :] or text if match else text


def parse_wrapped(inner: Format, lines: Lines, skipped: Skipped) -> Batch:
    batch = inner.parse(lines._replace(texts=list(map(unwrap, lines.texts))), skipped)
    # Other programs write there too, and may write most of it.
    if tally := skipped.reasons.pop(MALFORMED, None):
        skipped.note(OTHER_MESSAGE, tally.first_line, lines=tally.lines)
    return batch
