"""Whether a response's bytes belong to a partial object, and to which."""

from proxy.caching import validation
from proxy.caching.storability import Timing
from proxy.caching.stored import StoredResponse
from proxy.caching.versions import Version, carried_by, version_of
from proxy.fetching.services import Services
from proxy.message.request import Request
from proxy.store.entry import Entry
from proxy.store.fill import Declined
from proxy.store.partial.assemblies import Newcomer
from proxy.store.partial.body import MAX_LENGTH
from proxy.store.partial.run import READ_AHEAD, Run
from proxy.upstream.reply import Reply

# A smaller body is not worth resuming.
LARGEST_IN_ONE_PIECE = 1024 * 1024
# These say nothing of the object itself.
_PASSING_STATUSES = frozenset({401, 403, 408, 429, *range(500, 600)})


class MisfitError(Exception):
    """The response to a request for a gap cannot fill it."""


def begin_run(
    services: Services, request: Request, reply: Reply, stored: StoredResponse, in_demand: bool
) -> Run | Declined | None:
    """None if the response is to be stored in one piece."""
    response, now = reply.response, services.clock()
    offsets, length = carried_by(response) or (range(0), 0)
    if not 0 < length <= MAX_LENGTH or request.method != b"GET":
        return None
    if (version := version_of(response.headers, length, now)) is None:
        return None

    def continues(other: Entry) -> bool:
        held = version_of(other.response.headers(), other.body.length or 0, now)
        return held == version and _is_as_protected(services, reply, other)

    is_whole, asked = response.status == 200, request.headers.values
    expected = len(offsets) if is_whole else min(len(offsets), READ_AHEAD)
    new = Newcomer(
        request.url, stored.changed(part=None), reply.source, length, expected, in_demand
    )
    if isinstance(assembly := services.store.assemblies.begin(new, continues), Declined):
        # A whole copy stays until the next one is whole too.
        return None if is_whole and assembly is Declined.WHOLE_STORED else assembly
    assembly.body.is_sequential |= is_whole and b"range" in asked and b"if-range" not in asked
    run = Run(assembly.body, assembly, offsets, is_whole)
    run.confirm(offsets, reply.hop)
    return run


def confirm_gap(
    services: Services,
    request: Request,
    reply: Reply,
    timing: Timing,
    entry: Entry,
    run: Run,
    version: Version,
) -> None:
    """Raises MisfitError, after dropping the object if the origin no longer has it."""
    response = reply.response
    if response.status in _PASSING_STATUSES:
        raise MisfitError
    offsets, length = carried_by(response) or (range(0), 0)
    updated, refusal = validation.freshen(request, entry.response, response, timing)
    if (
        version_of(response.headers, length, timing.response_time) != version
        or refusal is not None
        or updated.variant != entry.response.variant
        or not _is_as_protected(services, reply, entry)
    ):
        run.body.is_obsolete = True
        services.store.remove(entry)
        raise MisfitError
    run.body.is_sequential |= response.status == 200
    if run.assembly is not None and run.is_kept:
        services.store.update(
            entry, validation.merged(run.assembly.entry.response, updated), entry.source
        )
    run.confirm(offsets, reply.hop)


def _is_as_protected(services: Services, reply: Reply, entry: Entry) -> bool:
    may_reach = services.access.guarded_may_reach
    return may_reach(reply.source) == may_reach(entry.source)
