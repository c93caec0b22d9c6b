"""Where the operator's rules depart from what an origin said.

They are applied when a response is used, so a rule that is changed holds for what is stored too.
They never make a response last longer if credentials were sent for it: its origin may be relying
on validation to check them.
"""

import re

from proxy.caching.stored import StoredResponse
from proxy.message.request import Request

_CREDENTIAL_FIELD = re.compile(
    rb"^authorization|cookie|token|api-?key|art-api|secret|passw|credential|^x-.*auth"
)
COMMONEST_FIELDS = frozenset(
    {
        *(b"accept", b"accept-encoding", b"accept-language", b"connection", b"host"),
        *(b"proxy-connection", b"referer", b"user-agent"),
    }
)
_WITH_CONTENT = (200, 203)
# A package manager needs these answers too, when their origin is out of reach.
_NOT_HERE = (301, 302, 303, 307, 308, 404, 410)


def carries_credentials(request: Request) -> bool:
    """Registries have fields of their own for them, such as Private-Token."""
    return any(map(_CREDENTIAL_FIELD.search, request.headers.values.keys() - COMMONEST_FIELDS))


def is_kept_by_rule(request: Request, status: int, may_be_personal: bool) -> bool:
    """Whether a response is worth storing though it has no lifetime or validator of its own."""
    treatment = request.treatment
    if treatment is None or treatment.lifetime is None or carries_credentials(request):
        return False
    if treatment.lifetime and (status in _WITH_CONTENT or not treatment.max_stale):
        return status in _WITH_CONTENT
    return status in _WITH_CONTENT + _NOT_HERE and not may_be_personal


def is_absence_to_keep(request: Request, status: int) -> bool:
    """Whether a HEAD has found nothing, and its client must learn the same in an outage."""
    treatment = request.treatment
    is_for_outage = treatment is not None and treatment.lifetime == 0 and bool(treatment.max_stale)
    return is_for_outage and request.method == b"HEAD" and status in (404, 410)


def as_ruled(request: Request, stored: StoredResponse) -> StoredResponse:
    treatment = request.treatment
    if treatment is None or treatment.lifetime is None:
        return stored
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
