"""What to do with a request, given what is stored (RFC 9111 4, 5.2.1; RFC 5861; RFC 8246)."""

from dataclasses import dataclass, replace
from enum import Enum, auto

from proxy.caching.answer import covers
from proxy.caching.conditionals import meets_preconditions
from proxy.caching.directives import Directives, delta_seconds, request_directives
from proxy.caching.overrides import as_ruled
from proxy.caching.stored import StoredResponse
from proxy.message.headers import notable
from proxy.message.request import Request

REUSING_METHODS = (b"GET", b"HEAD")
_ERROR_STATUSES = frozenset({500, 502, 503, 504})
OUTAGE_STATUSES = _ERROR_STATUSES | {429, 511}
_FIELDS_WITH_A_SAY = notable(
    b"authorization", b"cache-control", b"if-match", b"if-unmodified-since", b"pragma"
)


class Action(Enum):
    SERVE = auto()
    SERVE_AND_REFRESH = auto()
    REVALIDATE = auto()
    """Ask the origin, conditionally if the stored response has a validator."""
    FETCH = auto()
    """Nothing stored can answer this request."""
    BYPASS = auto()
    """The request is not one that a cache answers."""
    REFUSE = auto()


@dataclass(frozen=True, slots=True, eq=False)
class Decision:
    action: Action
    reason: bytes
    """For a forwarded request, `fwd` in Cache-Status (RFC 9211); for any other, its `detail`."""


FRESH = Decision(Action.SERVE, b"")
MAX_STALE = Decision(Action.SERVE, b"max-stale")
STALE_WHILE_REVALIDATE = Decision(Action.SERVE_AND_REFRESH, b"stale-while-revalidate")
STALE_UNREFRESHED = Decision(Action.SERVE, b"stale-while-revalidate")
STALE = Decision(Action.REVALIDATE, b"stale")
CLIENT_REVALIDATES = Decision(Action.REVALIDATE, b"request")
CLIENT_RELOADS = Decision(Action.REVALIDATE, b"request")
URI_MISS = Decision(Action.FETCH, b"uri-miss")
VARY_MISS = Decision(Action.FETCH, b"vary-miss")
PARTIAL_MISS = Decision(Action.FETCH, b"partial")
OTHER_METHOD = Decision(Action.BYPASS, b"method")
FOR_ORIGIN = Decision(Action.BYPASS, b"request")
NEVER_CACHED = Decision(Action.BYPASS, b"bypass")
ONLY_IF_CACHED = Decision(Action.REFUSE, b"only-if-cached")
OFFLINE_HIT = Decision(Action.SERVE, b"offline")
OFFLINE_MISS = Decision(Action.REFUSE, b"offline")


def decide(
    request: Request, stored: StoredResponse | None, url_is_stored: bool, now: float
) -> Decision:
    """`stored` is the variant that the request selects, if there is one."""
    if request.method not in REUSING_METHODS:
        return OTHER_METHOD
    is_plain = request.body_length == 0 and not (request.upgrade or request.is_logged_in)
    if (
        is_plain
        and request.treatment is None
        and _FIELDS_WITH_A_SAY.isdisjoint(request.headers.notable)
    ):
        if stored is None:
            return VARY_MISS if url_is_stored else URI_MISS
        if now < stored.fresh_until and not (stored.no_cache or stored.part):
            return FRESH
    directives = request_directives(request.headers)
    if (
        not is_plain
        or b"no-store" in directives
        or (stored is not None and not meets_preconditions(request, stored, now))
    ):
        decision = FOR_ORIGIN
    elif request.treatment is not None and request.treatment.never_cache:
        decision = NEVER_CACHED
    elif stored is None:
        decision = VARY_MISS if url_is_stored else URI_MISS
    elif stored.part and not covers(request, stored, now):
        decision = PARTIAL_MISS
    else:
        decision = _reuse(request, directives, as_ruled(request, stored), now)
    if b"only-if-cached" in directives and decision.action is not Action.SERVE:
        return STALE_UNREFRESHED if decision is STALE_WHILE_REVALIDATE else ONLY_IF_CACHED
    return decision


def decide_offline(request: Request, stored: StoredResponse | None, now: float) -> Decision:
    """Whatever is stored will do, unless its origin may be checking credentials by validation."""
    if stored is None:
        return OFFLINE_MISS
    insistent = {b"cache-control", b"pragma"}
    lenient = replace(request, headers=request.headers.without(insistent))
    action = decide(lenient, stored, True, now).action
    if action in (Action.FETCH, Action.BYPASS):
        return OFFLINE_MISS
    needs_check = stored.no_cache or (
        now >= stored.fresh_until and (stored.must_revalidate or stored.may_be_personal)
    )
    return OFFLINE_MISS if stored.had_credentials and needs_check else OFFLINE_HIT


def _reuse(
    request: Request, directives: Directives, stored: StoredResponse, now: float
) -> Decision:
    staleness = now - stored.fresh_until
    if b"no-cache" in directives and not _ignores_no_cache(request, stored):
        return CLIENT_RELOADS
    if stored.no_cache:
        return STALE
    if _needs_own_answer(request, stored) or (directives and _too_old(directives, stored, now)):
        return CLIENT_REVALIDATES if staleness < 0 else STALE
    if staleness < 0:
        return FRESH
    if stored.must_revalidate:
        return STALE
    if b"max-stale" in directives:
        limit = directives[b"max-stale"]
        if limit is not None and staleness > (delta_seconds(limit) or 0):
            return STALE
        if staleness >= stored.stale_while_revalidate and not stored.may_be_personal:
            return MAX_STALE
    elif b"max-age" in directives:
        return STALE
    return STALE_WHILE_REVALIDATE if staleness < stored.stale_while_revalidate else STALE


def _ignores_no_cache(request: Request, stored: StoredResponse) -> bool:
    by_rule = request.treatment is not None and request.treatment.ignore_no_cache
    return by_rule and stored.immutable and not stored.had_credentials


def _needs_own_answer(request: Request, stored: StoredResponse) -> bool:
    """What an anonymous user got, a 404 say, may be wrong for one with credentials."""
    return b"authorization" in request.headers.notable and not stored.shared_explicitly


def _too_old(directives: Directives, stored: StoredResponse, now: float) -> bool:
    max_age = delta_seconds(directives.get(b"max-age"))
    min_fresh = delta_seconds(directives.get(b"min-fresh"))
    if min_fresh is not None and stored.fresh_until - now < min_fresh:
        return True
    if stored.immutable and now < stored.fresh_until:
        return False
    return max_age is not None and max(now - stored.born, 0) >= max_age


def may_stand_in(
    request: Request, stored: StoredResponse, status: int | None, now: float, max_stale: float
) -> bool:
    """Whether `stored` may be served now that its revalidation has ended in `status`.

    None means that the origin did not answer. Only then, and only if neither side gave a limit,
    `max_stale` applies (RFC 9111 4.2.4). For a rule's own limit, an error is as no answer (4.3.3).
    """
    if status is not None and status not in OUTAGE_STATUSES:
        return False
    stored = as_ruled(request, stored)
    staleness = now - stored.fresh_until
    if stored.no_cache or (stored.must_revalidate and staleness >= 0):
        return False
    if _needs_own_answer(request, stored):
        return False
    by_rule = request.treatment.max_stale if request.treatment else None
    is_anyones = not (stored.may_be_personal or stored.had_credentials)
    if by_rule is not None and is_anyones and (status is None or staleness < by_rule):
        return staleness < by_rule
    if status is not None and status not in _ERROR_STATUSES:
        return False
    directives = request_directives(request.headers)
    client_limit = delta_seconds(directives.get(b"stale-if-error"))
    if client_limit is not None and not stored.may_be_personal:
        return staleness <= client_limit
    if b"no-cache" in directives or _too_old(directives, stored, now):
        return False
    if stored.stale_if_error is not None:
        return staleness <= stored.stale_if_error
    return status is None and not stored.may_be_personal and staleness < max_stale
