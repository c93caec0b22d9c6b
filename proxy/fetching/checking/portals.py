"""Keeps what a Wi-Fi portal, a filter or a maintenance page sends from replacing a good copy.

All of this is for requests whose rules say `verify`, and which have a copy to use in an outage.
"""

import re
import zlib

from proxy.caching.directives import parse_directives
from proxy.caching.stored import StoredResponse
from proxy.ecosystems import formats, pypi
from proxy.message.request import Request
from proxy.message.response import Response
from proxy.upstream.reply import Reply

_ENOUGH_TO_TELL = 1024
_LONGEST_PORTAL_PAGE = 128 * 1024
_HTML = re.compile(rb"text/html|application/xhtml\+xml", re.IGNORECASE)
_TEMPORARY_REDIRECTS = (302, 303, 307)


async def is_stray_page(request: Request, old: StoredResponse | None, reply: Reply) -> bool:
    """Whether a web page has come where none belongs. `old` is None for another variant."""
    response = reply.response
    if response.status != 200 or not _HTML.fullmatch(response.media_type):
        return False
    accept = request.headers.values.get(b"accept", b"")
    if pypi.is_asked_for_links(request.path, accept):
        start = await _start_of(reply, _LONGEST_PORTAL_PAGE)
        is_whole_page = len(start) < _LONGEST_PORTAL_PAGE and formats.is_page(start)
        return is_whole_page and not pypi.is_page_of_links(start)
    if old is None or _HTML.search(accept) or request.path.endswith((b"/", b".html")):
        return False
    if old.status == 200 and _HTML.fullmatch(old.media_type):
        return False
    # Some servers call every file HTML.
    return request.method == b"HEAD" or formats.is_page(await _start_of(reply, _ENOUGH_TO_TELL))


def is_doubtful(request: Request, old: StoredResponse | None, response: Response) -> bool:
    """Whether it may be a portal's, though nothing shows it. It is passed on, but not stored."""
    if old is None or old.status not in (200, 404, 410):
        return False
    if response.status == 200 and _HTML.fullmatch(response.media_type):
        # Either would remove the copy, and leave no page in its place.
        directives = parse_directives(response.headers)
        return request.method == b"HEAD" or b"no-store" in directives or b"private" in directives
    location = response.headers.first(b"location")
    if location is None or response.status not in _TEMPORARY_REDIRECTS:
        return False
    target = request.moved_to(location)
    return target is None or target.origin.prefix != request.origin.prefix


async def _start_of(reply: Reply, size: int) -> bytes:
    """Decoded. Nothing for a coding other than gzip, so that such a body counts as no page."""
    codings = set(reply.response.headers.tokens(b"content-encoding")) - {b"identity"}
    if not codings <= {b"gzip"}:
        return b""
    start = await reply.peek(size)
    try:
        return zlib.decompressobj(wbits=31).decompress(start, size) if codings else start
    except zlib.error:
        return b""
