"""The protocols, by the names that rules give them."""

from proxy.ecosystems.protocols import archives, git, hub, lfs, oci
from proxy.ecosystems.protocols.base import Protocol

PROTOCOLS: dict[str, Protocol] = {
    "oci": oci.recognise,
    "huggingface": hub.recognise,
    "git": git.recognise,
    "git-lfs": lfs.recognise,
    "github-archive": archives.recognise,
}
