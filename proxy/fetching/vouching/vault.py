"""What the protocols of a process's listeners share."""

from collections import OrderedDict
from collections.abc import Callable, Hashable
from pathlib import Path

from proxy.fetching.vouching.answers import Answers
from proxy.fetching.vouching.callers import Callers
from proxy.fetching.vouching.contents import Contents
from proxy.fetching.vouching.notes import Notes
from proxy.store.base import Store
from proxy.store.files import Workers

MAX_REMEMBERED = 16384


class Vault:
    def __init__(self, store: Store, clock: Callable[[], float], secret: Path | None) -> None:
        notes = Notes(store, clock)
        self.callers = Callers(secret)
        self.answers = Answers(notes)
        self.contents = Contents(store, notes, self.answers)
        self.parsers = Workers(2, "parsers")
        self.remembered: OrderedDict[Hashable, object] = OrderedDict()

    def remember(self, key: Hashable, value: object) -> None:
        self.remembered[key] = value
        self.remembered.move_to_end(key)
        if len(self.remembered) > MAX_REMEMBERED:
            self.remembered.popitem(last=False)

    async def close(self) -> None:
        await self.contents.close()
        await self.parsers.close()
        await self.callers.close()
