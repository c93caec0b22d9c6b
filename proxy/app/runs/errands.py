"""The commands that take a cache folder, done by whichever process has its store open."""

import asyncio
from collections.abc import Awaitable, Callable
from contextlib import aclosing, suppress
from typing import NamedTuple

from proxy.admin.listing import SECONDS_TO_TAKE_LINES, Selection, all_lines, page
from proxy.admin.objects import explain, purge
from proxy.admin.shelf import Shelf
from proxy.admin.status import lifetime_as_json, room_in
from proxy.app.runs import control
from proxy.observe.history import Lifetime
from proxy.store.base import PurgeError
from proxy.store.inventory import InventoryError

TakeLines = Callable[[bytes], Awaitable[None]]


class Errands(NamedTuple):
    shelf: Shelf
    lifetime: Lifetime
    is_serving: bool
    """False if the store was opened only for this, and so has none of its user's bounds."""

    async def answer(
        self, errand: control.Message, reader: asyncio.StreamReader, writer: asyncio.StreamWriter
    ) -> None:
        """Raises ConnectionError."""

        def check_wanted() -> None:
            if reader.at_eof() or writer.is_closing():
                raise ConnectionResetError

        async def send(lines: bytes) -> None:
            check_wanted()
            writer.write(lines)
            await asyncio.wait_for(writer.drain(), SECONDS_TO_TAKE_LINES)

        with suppress(TimeoutError):
            await send(control.encode(**await self.do(errand, send, check_wanted)))
            return
        writer.transport.abort()

    async def do(
        self, errand: control.Message, take_lines: TakeLines, check_wanted: Callable[[], None]
    ) -> control.Message:
        """The answer, as `control` describes it."""
        shelf, result = self.shelf, {}
        try:
            match errand:
                case {"explain": asked}:
                    result = await explain(shelf, asked)
                case {"purge": asked}:
                    result = await purge(shelf, asked)
                case {"page": asked}:
                    result = await page(shelf, asked, check_wanted)
                case {"lines": asked}:
                    async with aclosing(all_lines(Selection(shelf, asked))) as pieces:
                        async for piece in pieces:
                            await take_lines(piece)
                case {"status": _}:
                    result = await self._status(check_wanted)
                case _:
                    raise ValueError("this gammaproxy knows no such errand")
        except (ValueError, PurgeError, InventoryError) as error:
            return {"error": str(error), "busy": False, "mistake": isinstance(error, ValueError)}
        return {"result": result}

    async def _status(self, check_wanted: Callable[[], None]) -> control.Message:
        answer = {"in_use": self.is_serving, "lifetime": lifetime_as_json(self.lifetime)}
        if self.is_serving:
            return answer | room_in(self.shelf.store)
        stored = await page(self.shelf, {"limit": 0}, check_wanted)
        return answer | {"count": stored["count"], "bytes": stored["bytes"]}
