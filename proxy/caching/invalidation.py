"""Which URLs an unsafe request makes obsolete (RFC 9111 4.4)."""

from proxy.message.request import SAFE_METHODS, Request
from proxy.message.response import Response


def invalidated_targets(request: Request, response: Response) -> list[Request]:
    """The request itself, and the same for other URLs of its origin."""
    if request.method in SAFE_METHODS or not 200 <= response.status < 400:
        return []
    references = response.headers.lines(b"location") + response.headers.lines(b"content-location")
    others = filter(None, map(request.moved_to, references))
    return [request, *(other for other in others if other.origin == request.origin)]
