"""Sends a request's body, for as long as the origin reads it and whatever it answers meanwhile."""

import asyncio
from collections.abc import AsyncGenerator
from contextlib import aclosing, suppress

from proxy.message.framing import LAST_CHUNK, as_chunk
from proxy.message.response_reader import ResponseReader
from proxy.net.sending import until_sent, until_writable
from proxy.upstream.connection import OriginConnection
from proxy.upstream.errors import silence

BodySource = AsyncGenerator[bytes, None]


class Upload:
    def __init__(
        self,
        connection: OriginConnection,
        reader: ResponseReader,
        source: BodySource,
        is_chunked: bool,
        timeout: float,
    ) -> None:
        self.leaves_connection_fit = False
        """It was sent whole, and not answered before that. An origin that answers early may take
        the rest for requests, or throw the next request away with it."""
        self.ended: float | None = None
        """When, on the event loop's clock."""
        self._connection, self._reader, self._timeout = connection, reader, timeout
        self._task: asyncio.Task[None] | None = asyncio.create_task(self._run(source, is_chunked))

    def cancel(self) -> None:
        # A cancelled task keeps its frames, and they this upload.
        task, self._task = self._task, None
        if task is not None:
            task.cancel()

    async def _run(self, source: BodySource, is_chunked: bool) -> None:
        connection, loop = self._connection, asyncio.get_running_loop()
        try:
            # The origin may have answered before it closed. The reader will find out.
            with suppress(ConnectionError):
                async with aclosing(source):
                    await self._send(source, is_chunked)
        except TimeoutError:
            connection.fail(silence(self._timeout))
        except Exception as error:
            if self._reader.response is None:
                connection.fail(error)
            else:
                # A client may give up once it sees the answer, and still wants the rest of that.
                connection.transport.write_eof()
        finally:
            self.ended = loop.time()
            connection.wake()

    async def _send(self, source: BodySource, is_chunked: bool) -> None:
        transport, is_answered = self._connection.transport, False
        async for data in source:
            is_answered = self._reader.complete
            if not transport.write(as_chunk(data) if is_chunked else (data,)):
                return
            if transport.buffered:
                await until_writable(transport, self._timeout, self._answer_so_far)
        is_answered |= is_chunked and self._reader.complete
        if not is_chunked or transport.write((LAST_CHUNK,)):
            await until_sent(transport, self._timeout, self._answer_so_far)
            self.leaves_connection_fit = not is_answered

    def _answer_so_far(self) -> int:
        """An origin may send a long answer before it reads on, and a client be slow to take it."""
        return self._connection.received
