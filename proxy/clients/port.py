"""What a client connection needs of the port that it came in by."""

from collections.abc import Callable
from typing import Protocol

from proxy.access.addresses import Access
from proxy.observe.recorder import Recorder
from proxy.observe.transaction import Transaction
from proxy.settings.schema import Settings


class Port(Protocol):
    """A reload replaces `settings` and `access`."""

    settings: Settings
    access: Access
    via_name: bytes
    recorder: Recorder

    @property
    def clock(self) -> Callable[[], float]: ...

    @property
    def record(self) -> Callable[[Transaction, float], None]: ...
