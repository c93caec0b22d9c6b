"""Follows redirects for a client, so that the response is stored under the URL it asked for."""

from dataclasses import replace

from proxy.caching.credentials import carries_credentials
from proxy.fetching.services import Services
from proxy.message.headers import Headers
from proxy.message.request import Request
from proxy.upstream.errors import Cause, HostDeniedError, UpstreamError
from proxy.upstream.reply import OnInterim, Reply

MAX_REDIRECTS = 10
_REDIRECTS = (301, 302, 303, 307, 308)
# Only these go to another origin, since any other may hold a credential.
_HARMLESS_REQUEST_FIELDS = frozenset(
    {
        *(b"accept", b"accept-encoding", b"accept-language", b"cache-control", b"pragma"),
        *(b"if-match", b"if-modified-since", b"if-none-match", b"if-range", b"if-unmodified-since"),
        *(b"range", b"user-agent", b"via"),
    }
)
# The client would take these for the word of the origin that it asked.
_ORIGIN_BOUND_FIELDS = frozenset(
    {
        *(b"alt-svc", b"clear-site-data", b"content-location", b"set-cookie", b"set-cookie2"),
        *(b"strict-transport-security", b"www-authenticate"),
    }
)


async def send_following(
    services: Services, request: Request, guarded: bool, on_interim: OnInterim | None
) -> Reply:
    """As `Upstream.send`, for a GET or HEAD."""
    hop, vary, protected, was_guarded = request, list[bytes](), None, guarded
    for redirects in range(MAX_REDIRECTS + 1):
        reply = await services.upstream.send(hop, guarded, None, None if redirects else on_interim)
        # A guarded client may have the result only if it could have made every hop.
        if not services.access.guarded_may_reach(reply.source):
            protected = reply.source
        else:
            # Or an outside origin could have a loopback service's response served as its own.
            guarded = True
        if reply.response.status == 401 and hop.origin.prefix != request.origin.prefix:
            # The client may have a password for that host, so it gets the redirect after all.
            reply.close()
            return await services.upstream.send(request, was_guarded)
        target = _target_of(hop, reply)
        if target is None or (hop.origin.scheme, target.origin.scheme) == (b"https", b"http"):
            if redirects:
                reply.source = protected or reply.source
                reply.response.headers = _as_if_from(request, hop, target, reply, vary)
            return reply
        reply.close()
        vary += reply.response.headers.lines(b"vary")
        if services.rules.apply(target) is None:
            raise HostDeniedError(target.origin.authority.decode())
        if target.origin.prefix != hop.origin.prefix:
            target = replace(target, headers=target.headers.only(_HARMLESS_REQUEST_FIELDS))
        hop = target
    raise UpstreamError(Cause.BAD_RESPONSE, f"redirected more than {MAX_REDIRECTS} times")


def _target_of(hop: Request, reply: Reply) -> Request | None:
    location = reply.response.headers.first(b"location")
    return hop.moved_to(location) if location and reply.response.status in _REDIRECTS else None


def _as_if_from(
    request: Request, hop: Request, target: Request | None, reply: Reply, vary: list[bytes]
) -> Headers:
    headers = reply.response.headers
    if hop.origin.prefix != request.origin.prefix:
        headers = headers.without(_ORIGIN_BOUND_FIELDS)
    added = [(b"Vary", names) for names in vary]
    if target is not None:
        headers = headers.without({b"location"})
        added.append((b"Location", target.url))
    if carries_credentials(request):
        # They may be what earned the redirect, which the last origin cannot know.
        added.append((b"Cache-Control", b"private"))
    return Headers(headers.fields + added)
