"""The protocols, by the names that rules give them."""

from proxy.ecosystems.protocols import hub, oci
from proxy.ecosystems.protocols.base import Protocol

PROTOCOLS: dict[str, Protocol] = {
    "oci": oci.recognise,
    "huggingface": hub.recognise,
}
