"""Where the operator's rules depart from what an origin said.

They are applied when a response is used, so a rule that is changed holds for what is stored too.
They never make a response last longer if credentials were sent for it: its origin may be relying
on validation to check them.
"""

from proxy.caching.credentials import carries_credentials
from proxy.caching.stored import StoredResponse
from proxy.message.request import Request

_WITH_CONTENT = (200, 203)
# A package manager needs these answers too, when their origin is out of reach.
_NOT_HERE = (301, 302, 303, 307, 308, 404, 410)


def is_kept_by_rule(request: Request, status: int, may_be_personal: bool) -> bool:
    """Whether a response is worth storing though it has no lifetime or validator of its own."""
    treatment = request.treatment
    if treatment is None or treatment.lifetime is None or carries_credentials(request):
        return False
    if treatment.lifetime and (status in _WITH_CONTENT or not treatment.max_stale):
        return status in _WITH_CONTENT
    return status in _WITH_CONTENT + _NOT_HERE and not may_be_personal


def is_head_to_keep(request: Request, status: int) -> bool:
    """Whether this answers a HEAD whose client must learn the same in an outage."""
    treatment = request.treatment
    if request.method != b"HEAD" or treatment is None or treatment.lifetime is None:
        return False
    is_for_outage = bool(treatment.max_stale) and status in (200, 404, 410)
    return is_for_outage and not carries_credentials(request)


def as_ruled(request: Request, stored: StoredResponse) -> StoredResponse:
    treatment = request.treatment
    if treatment is None or treatment.lifetime is None:
        return stored
    if stored.is_head_only:
        # With no body, nothing has shown that it is the file that the rule means.
        return stored.changed(fresh_until=stored.born, stale_while_revalidate=0)
    fresh_until = stored.born + treatment.lifetime
    # A body that ended with its connection may have been cut unseen.
    may_extend = stored.status in _WITH_CONTENT and not (
        stored.had_credentials or stored.ends_at_close
    )
    if treatment.immutable and not treatment.lifetime and may_extend:
        # It is validated only for a doubt of ours, so in an outage it does as it did before.
        stored = stored.changed(no_cache=False, must_revalidate=False)
    elif treatment.lifetime and may_extend:
        stored = stored.changed(no_cache=False)
    elif fresh_until > stored.fresh_until and treatment.lifetime:
        return stored
    return stored.changed(
        fresh_until=fresh_until, immutable=treatment.immutable, stale_while_revalidate=0
    )
