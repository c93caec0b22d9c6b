"""When one request to the origin may answer several clients (RFC 9111 4).

Waiting is a guess that `crowd_of` makes from the request. Whether a waiter may then have the
response is settled by `may_share`, from the response itself.
"""

from collections.abc import Hashable

from proxy.caching.answer import covers
from proxy.caching.conditionals import wanted_ranges
from proxy.caching.credentials import credential_names
from proxy.caching.decision import STALE, Action, Decision, decide
from proxy.caching.directives import Directives, request_directives
from proxy.caching.overrides import as_ruled
from proxy.caching.stored import StoredResponse
from proxy.caching.validation import CLIENT_VALIDATORS
from proxy.caching.vary import variant_of
from proxy.message.request import Request

# A range that starts further ahead of a download is quicker to fetch by itself.
MAX_BYTES_AHEAD = 256 * 1024

# The cache applies these itself, whoever fetched the response.
_SHAPING_FIELDS = CLIENT_VALIDATORS | {b"range", b"if-range"}


def may_collapse(request: Request) -> bool:
    return request.treatment is None or request.treatment.collapse


def crowd_of(
    request: Request,
    decision: Decision,
    stored: StoredResponse | None,
    vary: tuple[bytes, ...] | None,
    guarded: bool,
) -> Hashable | None:
    """Equal for requests that one response will probably do for. None if it is to go alone.

    `stored` is the response to revalidate, and `vary` is what the URL is known to vary by, or
    None if nothing of it is stored. Guarded clients keep to themselves, since they may not have all
    that a trusted one can fetch.
    """
    if request.method != b"GET" or decision.action is Action.BYPASS or not may_collapse(request):
        return None
    directives = request_directives(request.headers)
    if directives and _wants_own_answer(request, directives, vary is None):
        return None
    values, stored = request.headers.values, stored and as_ruled(request, stored)
    # The first range shows what the object is, and the others then ask only for what it lacks.
    shape = [b"range" in values, values.get(b"if-range"), values.get(b"if-match")]
    if stored is None or not stored.has_validator:
        shape += [values.get(b"if-none-match"), values.get(b"if-modified-since")]
    validated_each_time = stored is not None and (
        decision is not STALE or stored.no_cache or stored.fresh_until <= stored.born
    )
    likeness: Hashable
    if validated_each_time:
        likeness = _identity(request)
    elif vary is None:
        # Nothing says yet that the response is the same for all users, and a long poll's is not.
        likeness = frozenset([(name, values[name]) for name in credential_names(request)])
    else:
        likeness = variant_of(vary, request.headers)
    return request.url, guarded, b"authorization" in values or b"cookie" in values, likeness, *shape


def may_share(
    request: Request, sent: Request, fetched: StoredResponse, sent_later: bool, now: float
) -> bool:
    """Whether `request`, which waited, may have the storable response that `sent` got.

    `sent_later` says that `sent` went to the origin after `request` had arrived.
    """
    if variant_of(fetched.vary, request.headers) != fetched.variant:
        return False
    if not covers(request, fetched, now):
        return False
    decision = decide(request, fetched, True, now)
    if decision.action is not Action.REVALIDATE:
        return decision.action is not Action.BYPASS
    # The origin may be checking a token at each validation, in a field that only it knows.
    if fetched.may_be_personal or _identity(request) != _identity(sent):
        return False
    insisted = fetched.no_cache or fetched.must_revalidate or request_directives(request.headers)
    return sent_later or not insisted


def is_within_reach(
    request: Request, arriving: StoredResponse, length: int | None, received: int, now: float
) -> bool:
    """Whether a response with only `received` bytes of its body can answer without delay."""
    if b"range" not in request.headers.values:
        return True
    if length is None:
        return False
    offset, _, total = arriving.part or (0, length, length)
    ranges = wanted_ranges(request, arriving.headers(), total, now) or ()
    return all(wanted.start - offset <= received + MAX_BYTES_AHEAD for wanted in ranges)


def _identity(request: Request) -> Hashable:
    return frozenset(
        item for item in request.headers.values.items() if item[0] not in _SHAPING_FIELDS
    )


def _wants_own_answer(request: Request, directives: Directives, is_unknown: bool) -> bool:
    """Whether it would turn down the response to a request that was sent before it came."""
    treatment = request.treatment
    if treatment is not None and treatment.immutable and treatment.ignore_no_cache:
        return False
    is_ruled = treatment is not None and treatment.lifetime is not None
    return b"no-cache" in directives or (
        is_unknown and not is_ruled and directives.get(b"max-age") == b"0"
    )
