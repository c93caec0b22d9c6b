"""The treatment of a request that stands for another, which is the one that goes to the origin."""

from abc import ABC, abstractmethod

from proxy.message.request import Request
from proxy.message.treatment import Treatment
from proxy.upstream.reply import Reply


class Errand(Treatment, ABC):
    @abstractmethod
    async def send(self, request: Request) -> Reply:
        """In place of `Upstream.send`. It may raise MisfitError too."""

    @abstractmethod
    def ended(self) -> None:
        """A response that may have changed the store has ended."""
