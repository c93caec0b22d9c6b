"""Fetches content with one client's credentials, for a request that has none and names its key.

So the store's own ways apply to it: one fetch for many clients, ranges, and resuming.
"""

from collections.abc import AsyncGenerator
from dataclasses import dataclass, field, replace

from proxy.ecosystems.protocols.base import Ask
from proxy.fetching.errand import Errand
from proxy.fetching.joining import MisfitError
from proxy.fetching.redirects import send_following
from proxy.fetching.services import Services
from proxy.fetching.vouching.contents import Wanted
from proxy.message.headers import Headers
from proxy.message.request import Request
from proxy.message.response import Response
from proxy.rules.rulebook import FOREVER
from proxy.upstream.errors import HostDeniedError
from proxy.upstream.reply import Reply


async def send(services: Services, ask: Ask, guarded: bool) -> Reply:
    if services.rules.apply(ask.request) is None:
        raise HostDeniedError(ask.request.origin.authority.decode())
    if ask.follows:
        return await send_following(services, ask.request, guarded, None)
    body = _once(ask.body) if ask.body else None
    return await services.upstream.send(ask.request, guarded, body)


def is_encoded(response: Response) -> bool:
    return response.headers.tokens(b"content-encoding") not in ([], [b"identity"])


@dataclass(frozen=True, kw_only=True)
class Courier(Errand):
    lifetime: float | None = FOREVER
    immutable: bool = True
    services: Services = field(repr=False)
    source: Ask = field(repr=False)
    wanted: Wanted
    guarded: bool

    async def send(self, request: Request) -> Reply:
        """Only what describes the bytes is left of the response, since others will get it."""
        content, asked = self.wanted.content, self.source.request
        if content.tag and (wanted := request.headers.values.get(b"range")):
            asked = replace(asked, headers=asked.headers.plus((b"Range", wanted)))
        reply = await send(self.services, self.source._replace(request=asked), self.guarded)
        response = reply.response
        if not self._is_content(response, b"range" in asked.headers.values):
            reply.close()
            raise MisfitError
        fields = [(b"ETag", content.tag), (b"Accept-Ranges", b"bytes")] if content.tag else []
        framing = response.headers.only({b"content-length", b"content-range"})
        response.headers = Headers(fields + framing.fields)
        return reply

    def ended(self) -> None:
        self.services.vault.contents.note_fetch(self.wanted)

    def _is_content(self, response: Response, is_ranged: bool) -> bool:
        headers, size = response.headers, self.wanted.content.size
        if is_encoded(response) or any(headers.first(n) != v for n, v in self.source.expects):
            return False
        if response.status == 206 and is_ranged:
            whole = headers.values.get(b"content-range", b"").rpartition(b"/")[2]
            return size is None or whole == b"%d" % size
        return response.status == 200 and (size is None or response.body_length in (None, size))


async def _once(data: bytes) -> AsyncGenerator[bytes, None]:
    yield data
