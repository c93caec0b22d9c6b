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


def recognise(request: Request) -> type[Question] | None:
    """By the first of the protocols that the rules give it to."""
    names = request.treatment.protocols if request.treatment else ()
    return next(filter(None, (PROTOCOLS[name](request) for name in names)), None)
