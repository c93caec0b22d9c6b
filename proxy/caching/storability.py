"""Whether a response may be stored, and what is kept of it (RFC 9111 3).

Cookies get more care than the RFC asks for. Set-Cookie is never stored. A response to a request
with Cookie, or one that sets a cookie, is stored only if the origin called it public or gave it a
lifetime: a heuristic or a validator is no evidence that it is the same for every user.
"""

from enum import Enum

from msgspec import Struct

from proxy.caching import freshness
from proxy.caching.credentials import carries_credentials, is_authorised_at_registry
from proxy.caching.directives import (
    Directives,
    delta_seconds,
    is_unqualified,
    named_fields,
    parse_directives,
    request_directives,
)
from proxy.caching.overrides import is_head_to_keep, is_kept_by_rule
from proxy.caching.ranges import parse_content_range
from proxy.caching.stored import Part, StoredResponse
from proxy.caching.vary import variant_of, vary_names
from proxy.message.headers import Headers
from proxy.message.request import Request
from proxy.message.response import Response

_HEURISTICALLY_CACHEABLE = frozenset({200, 203, 204, 206, 300, 301, 308, 404, 405, 410, 414, 501})
# These answer something in the request that is no part of the key, or RFC 6585 forbids storing.
_NEVER_STORED = frozenset({304, 407, 412, 416, 417, 428, 429, 431, 511})
_UNDERSTOOD = frozenset(
    {*range(200, 207), *range(300, 304), 307, 308, *range(400, 416), 421, 422, 426, 451}
    | {*range(500, 506)}
)
_SETS_COOKIE = frozenset({b"set-cookie", b"set-cookie2"})
_PERSONAL_FIELDS = _SETS_COOKIE | {b"authentication-info"}
_GENERATED_FIELDS = frozenset({b"age", b"content-length"})
# Without one of these, the stored response would be misread by the cache or by its clients.
_ESSENTIAL_FIELDS = frozenset(
    {b"cache-control", b"content-encoding", b"content-type", b"expires", b"location", b"vary"}
)
_SHARED_EXPLICITLY = frozenset({b"public", b"s-maxage", b"must-revalidate"})
_NEVER_STALE = frozenset({b"must-revalidate", b"proxy-revalidate", b"s-maxage"})
_VALIDATORS = frozenset({b"etag", b"last-modified"})
_OF_ABSENCE = frozenset({b"date", b"vary"})
_MAX_VARY_NAMES = 32


class Refusal(bytes, Enum):
    """Why a response is not stored. The value is the `detail` in Cache-Status."""

    METHOD = b"method"
    RULE = b"rule"
    REQUEST_BODY = b"request-body"
    REQUEST_NO_STORE = b"request-no-store"
    AUTHORIZATION = b"authorization"
    COOKIE = b"cookie"
    STATUS = b"status"
    NO_STORE = b"no-store"
    PRIVATE = b"private"
    VARY = b"vary"
    NO_FRESHNESS = b"no-freshness"
    BAD_RANGE = b"bad-range"
    UNFRAMED = b"unframed"
    DOUBTFUL = b"doubtful-framing"


class Timing(Struct, frozen=True, gc=False):
    request_time: float
    response_time: float


def judge(request: Request, response: Response, timing: Timing) -> StoredResponse | Refusal:
    """What to store of a response from the origin, or why nothing."""
    if request.method == b"POST":
        if not _represents_target(request, response):
            return Refusal.METHOD
    elif request.method != b"GET" and not is_head_to_keep(request, response.status):
        return Refusal.METHOD
    elif request.body_length != 0:
        return Refusal.REQUEST_BODY
    if request.is_logged_in:
        return Refusal.AUTHORIZATION
    if response.is_doubtful:
        return Refusal.DOUBTFUL
    if response.ends_at_close and request.origin.scheme == b"https":
        # Whether TLS was closed properly cannot be seen from here (RFC 9112 9.8).
        return Refusal.UNFRAMED
    part = None
    if request.method == b"HEAD" and response.status == 200:
        part = Part(0, 0, response.content_length or 0)
    elif request.method == b"HEAD":
        # It is kept with an empty body, so it needs no lifetime, validator or content fields.
        if (refusal := refusal_of(request, response, timing)) is not None:
            return refusal
        response = Response(response.status, response.reason, response.headers.only(_OF_ABSENCE))
    if response.status == 206:
        part = parse_content_range(response.headers.values.get(b"content-range", b""))
        if (
            part is None
            or b"range" not in request.headers.values
            or response.content_length != part.stop - part.start
        ):
            return Refusal.BAD_RANGE
        if b"if-range" in request.headers.values and not response.media_type:
            # Such a 206 may omit fields that the client already has (RFC 9110 15.3.7).
            return Refusal.BAD_RANGE
        headers = response.headers.without({b"content-digest", b"content-md5", b"content-range"})
        response = Response(200, b"OK", headers, response.version)
        if part.stop - part.start == part.total:
            part = None
    return refusal_of(request, response, timing) or describe(request, response, timing, part)


def refusal_of(request: Request, response: Response, timing: Timing) -> Refusal | None:
    """The rules that a stored response must also meet after each update of its fields."""
    headers, status = response.headers, response.status
    directives = parse_directives(headers)
    if request.treatment is not None and request.treatment.never_cache:
        return Refusal.RULE
    if b"no-store" in request_directives(request.headers):
        return Refusal.REQUEST_NO_STORE
    if (
        b"authorization" in request.headers.values
        or (request.treatment is not None and is_authorised_at_registry(request))
    ) and _SHARED_EXPLICITLY.isdisjoint(directives):
        return Refusal.AUTHORIZATION
    if status in _NEVER_STORED or not 200 <= status <= 599:
        return Refusal.STATUS
    if b"must-understand" in directives:
        if status not in _UNDERSTOOD:
            return Refusal.STATUS
    elif b"no-store" in directives:
        return Refusal.NO_STORE
    if is_unqualified(directives, b"private") or _withheld(directives) & _ESSENTIAL_FIELDS:
        return Refusal.PRIVATE
    vary = vary_names(headers)
    if b"*" in vary or len(vary) > _MAX_VARY_NAMES:
        return Refusal.VARY
    may_be_personal = _may_be_personal(request, headers, directives)
    if request.method != b"POST" and is_kept_by_rule(request, status, may_be_personal):
        return None

    lifetime = freshness.explicit_lifetime(headers, directives, timing.response_time)
    if lifetime is None and not (
        request.method != b"POST"
        and (status in _HEURISTICALLY_CACHEABLE or b"public" in directives)
    ):
        return Refusal.NO_FRESHNESS
    usable_unvalidated = bool(lifetime) and not is_unqualified(directives, b"no-cache")
    usable_stale = b"stale-while-revalidate" in directives or b"stale-if-error" in directives
    if not (usable_unvalidated or usable_stale) and _VALIDATORS.isdisjoint(headers.values):
        return Refusal.NO_FRESHNESS
    if not usable_unvalidated and may_be_personal:
        return Refusal.COOKIE
    return None


def describe(
    request: Request, response: Response, timing: Timing, part: Part | None
) -> StoredResponse:
    headers, now = response.headers, timing.response_time
    directives = parse_directives(headers)
    date = freshness.date_of(headers, now)
    lifetime = freshness.explicit_lifetime(headers, directives, now)
    if lifetime is None:
        lifetime = freshness.heuristic_lifetime(headers, date)
    born = now - freshness.initial_age(headers, date, timing.request_time, now)
    fresh_until, treatment = born + lifetime, request.treatment
    if treatment is not None and treatment.is_checked_artefact and response.status == 200:
        # It is compared with when an index changed, so the age that it had at a CDN is no use.
        born = timing.request_time
    vary = vary_names(headers)
    withheld = _withheld(directives)
    return StoredResponse(
        status=response.status,
        version=response.version,
        head=response.status_line + headers.block(withheld | _GENERATED_FIELDS),
        media_type=response.media_type,
        vary=vary,
        variant=variant_of(vary, request.headers),
        born=born,
        fresh_until=fresh_until,
        no_cache=is_unqualified(directives, b"no-cache"),
        must_revalidate=not _NEVER_STALE.isdisjoint(directives),
        # A body that may have been cut unseen must stay reloadable (RFC 8246 3).
        immutable=b"immutable" in directives and not response.ends_at_close,
        shared_explicitly=not _SHARED_EXPLICITLY.isdisjoint(directives),
        may_be_personal=_may_be_personal(request, headers, directives),
        had_credentials=carries_credentials(request),
        stale_while_revalidate=delta_seconds(directives.get(b"stale-while-revalidate")) or 0,
        stale_if_error=delta_seconds(directives.get(b"stale-if-error")),
        has_validator=not (_VALIDATORS - withheld).isdisjoint(headers.values),
        ends_at_close=response.ends_at_close,
        part=part,
    )


def personal_fields(update: Headers, updated: StoredResponse) -> Headers:
    """The fields of a 304 that go only to the client whose request fetched them."""
    return update.only(_withheld(parse_directives(updated.headers())) - _GENERATED_FIELDS)


def outdates_stored(status: int, refusal: Refusal) -> bool:
    """Whether a response that was refused shows that the one stored for its request is obsolete.

    A server error does not, and neither does a refusal that is due to this one request.
    """
    about_resource = (Refusal.NO_STORE, Refusal.PRIVATE, Refusal.VARY, Refusal.NO_FRESHNESS)
    return refusal in about_resource and (status < 400 or status in (404, 410))


def _withheld(directives: Directives) -> frozenset[bytes]:
    if b"private" not in directives and b"no-cache" not in directives:
        return _PERSONAL_FIELDS
    return _PERSONAL_FIELDS.union(
        named_fields(directives, b"private"), named_fields(directives, b"no-cache")
    )


def _may_be_personal(request: Request, headers: Headers, directives: Directives) -> bool:
    if b"public" in directives:
        return False
    return b"cookie" in request.headers.values or not _SETS_COOKIE.isdisjoint(headers.values)


def _represents_target(request: Request, response: Response) -> bool:
    """RFC 9110 9.3.3: such an answer to a POST may serve a later GET."""
    location = response.headers.first(b"content-location")
    target = None if location is None else request.moved_to(location)
    return response.status == 200 and target is not None and target.url == request.url
