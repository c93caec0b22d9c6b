"""Squid's native log format."""

import re

from proxy.observe.transaction import Transaction

_MAX_URL = 8192
_PRINTABLE = bytes(range(0x21, 0x7F))
_UNPRINTABLE = re.compile(rb"[^\x21-\x7e]")


def format_line(transaction: Transaction, ended: float, with_query: bool) -> bytes:
    elapsed = ended - transaction.started
    return b"%.3f %6d %b %b" % (
        ended,
        elapsed * 1000 if elapsed > 0 else 0,
        transaction.client_ip,
        _line_end(transaction, with_query),
    )


def printable_url(url: bytes, with_query: bool) -> bytes:
    url = url[:_MAX_URL]
    return _as_one_field(url if with_query else url[: url.find(b"?") + 1] or url)


def _line_end(transaction: Transaction, with_query: bool) -> bytes:
    hierarchy = b"HIER_NONE/-"
    if (hop := transaction.hop) is not None:
        hierarchy = (b"FIRSTUP_PARENT/" if hop.is_parent else b"HIER_DIRECT/") + hop.ip.encode()
    return b"%b%b/%03d %d %b %b %b %b %b\n" % (
        transaction.result.code,
        transaction.suffix,
        transaction.status,
        transaction.sent,
        transaction.method,
        printable_url(transaction.url, with_query),
        _as_one_field(transaction.user) if transaction.user else b"-",
        hierarchy,
        _as_one_field(transaction.media_type) or b"-",
    )


def _as_one_field(text: bytes) -> bytes:
    if not text.translate(None, _PRINTABLE):
        return text
    return _UNPRINTABLE.sub(lambda match: b"%%%02X" % match[0][0], text)
