"""Squid's native log format."""

import re

from proxy.common.values import Hop
from proxy.observe.transaction import Transaction

_MAX_URL = 8192
_QUESTION_MARK = ord("?")
_PRINTABLE = bytes(range(0x21, 0x7F))
_UNPRINTABLE = re.compile(rb"[^\x21-\x7e]")


def format_line(transaction: Transaction, ended: float, with_query: bool) -> bytes:
    elapsed, url, media_type = ended - transaction.started, transaction.url, transaction.media_type
    is_shortened = len(url) > _MAX_URL or (not with_query and _QUESTION_MARK in url)
    if is_shortened or (url + media_type).translate(None, _PRINTABLE):
        url, media_type = printable_url(url, with_query), _as_one_field(media_type)
    return b"%.3f %6d %b %b%b/%03d %d %b %b %b %b %b\n" % (
        ended,
        elapsed * 1000 if elapsed > 0 else 0,
        transaction.client_ip,
        transaction.result.code,
        transaction.suffix,
        transaction.status,
        transaction.sent,
        transaction.method,
        url,
        _as_one_field(transaction.user) if transaction.user else b"-",
        b"HIER_NONE/-" if transaction.hop is None else _hierarchy(transaction.hop),
        media_type or b"-",
    )


def printable_url(url: bytes, with_query: bool) -> bytes:
    url = url[:_MAX_URL]
    return _as_one_field(url if with_query else url[: url.find(b"?") + 1] or url)


def _hierarchy(hop: Hop) -> bytes:
    return (b"FIRSTUP_PARENT/" if hop.is_parent else b"HIER_DIRECT/") + hop.ip.encode()


def _as_one_field(text: bytes) -> bytes:
    if not text.translate(None, _PRINTABLE):
        return text
    return _UNPRINTABLE.sub(lambda match: b"%%%02X" % match[0][0], text)
