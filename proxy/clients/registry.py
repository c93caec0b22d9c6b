"""A listener's open connections, in all and by client."""

from collections import Counter
from collections.abc import Iterator
from typing import Generic, TypeVar

Connection = TypeVar("Connection")


class Connections(Generic[Connection]):
    def __init__(self) -> None:
        self._client_of: dict[Connection, bytes] = {}
        self._counts: Counter[bytes] = Counter()

    def __len__(self) -> int:
        return len(self._client_of)

    def __iter__(self) -> Iterator[Connection]:
        return iter(self._client_of)

    def add(self, connection: Connection, client: bytes) -> int:
        """Gives the number that this client now has. It may be added again, as another's."""
        if connection in self._client_of:
            self.remove(connection)
        self._client_of[connection] = client
        self._counts[client] += 1
        return self._counts[client]

    def remove(self, connection: Connection) -> None:
        client = self._client_of.pop(connection)
        self._counts[client] -= 1
        if not self._counts[client]:
            del self._counts[client]
