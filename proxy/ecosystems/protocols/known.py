"""The protocols, by the names that rules give them."""

from proxy.ecosystems.protocols import archives, git, hub, lfs, oci
from proxy.ecosystems.protocols.base import Protocol, Question
from proxy.message.request import Request

PROTOCOLS: dict[str, Protocol] = {
    "oci": oci.recognise,
    "huggingface": hub.recognise,
    "git": git.recognise,
    "git-lfs": lfs.recognise,
    "github-archive": archives.recognise,
}
_MAX_PATH = 2048


def recognise(request: Request) -> type[Question] | None:
    """By the first of the protocols that the rules give it to."""
    treatment = request.treatment
    if treatment is None or treatment.never_cache or len(request.path) > _MAX_PATH:
        return None
    return next(filter(None, (PROTOCOLS[name](request) for name in treatment.protocols)), None)
