"""One request on one origin connection: the upload, the response head, and the body."""

import asyncio
from collections.abc import AsyncIterator, Awaitable, Callable
from typing import TypeVar

from aiohttp import ClientError, StreamReader
from aiohttp.http import HttpProcessingError

from proxy.message.framing import LAST_CHUNK, as_chunk, response_has_body
from proxy.message.request import Request
from proxy.message.response import Response
from proxy.upstream.errors import Cause, UpstreamError
from proxy.upstream.protocol import OriginProtocol
from proxy.upstream.raw import RawConnection
from proxy.upstream.wire import checked_response
from proxy.values import Address, Hop

T = TypeVar("T")
_SHORT_BODY = 32 * 1024
OnInterim = Callable[[Response], None]


class Reply:
    """Must be closed. An error raised by the upload's source comes out of `start` or `read`."""

    response: Response
    _body: StreamReader

    def __init__(
        self,
        protocol: OriginProtocol,
        source: Address,
        hop: Hop,
        timeout: float,
        release: Callable[[bool], None],
    ) -> None:
        self.source = source
        """Where the response is from, for the access rules."""
        self.hop = hop
        self._protocol = protocol
        self._timeout = timeout
        self._release: Callable[[bool], None] | None = release
        self._loop = asyncio.get_running_loop()
        self._upload: asyncio.Task[None] | None = None
        self._upload_ended = 0.0
        self._sent_all = False
        self._missing: int | None = None
        self.finished = False
        """Whether the whole body has been read."""

    @property
    def switched(self) -> RawConnection | None:
        """After a 101, the connection."""
        return self._protocol.switched

    async def start(
        self,
        request: Request,
        head: bytes,
        body: AsyncIterator[bytes] | None,
        on_interim: OnInterim | None,
    ) -> None:
        self._protocol.expect_response(request.method)
        self._write(head)
        if body is None:
            self._sent_all = True
        else:
            self._upload = self._loop.create_task(self._send(body, request.body_length is None))
        while True:
            try:
                message, self._body = await self._watch(self._protocol.read())
            except HttpProcessingError as error:
                reason = error.message.partition("\n")[0].rstrip(":")[:100]
                raise UpstreamError(
                    Cause.BAD_RESPONSE, f"sent a malformed response: {reason!a}"
                ) from error
            except (ClientError, OSError) as error:
                raise UpstreamError(
                    Cause.CLOSED, "closed the connection without a response"
                ) from error
            self.response = checked_response(request, message)
            if message.code >= 200 or message.code == 101:
                break
            if on_interim is not None:
                on_interim(self.response)
        if response_has_body(request.method, message.code):
            self._missing = self.response.content_length
        else:
            self.finished = True

    def read_if_whole(self) -> bytes:
        """A short body that has all come with its head, and so needs no streaming. Else nothing."""
        body, length = self._body, self._missing
        if not length or length > _SHORT_BODY or not body.is_eof() or body.exception():
            return b""
        data = body.read_nowait()
        if len(data) != length:
            raise UpstreamError(Cause.CUT_SHORT, "cut its response short")
        self.finished = True
        self.close()
        return data

    async def read(self) -> bytes:
        """The next bytes of the body. They may be none, if `finished` has become true."""
        body = self._body
        try:
            data = body.read_nowait() or await self._watch(body.readany())
        except (ClientError, HttpProcessingError, OSError) as error:
            raise UpstreamError(Cause.CUT_SHORT, "cut its response short") from error
        if self._missing is not None:
            self._missing -= len(data)
        if self._missing == 0 or (body.at_eof() and body.exception() is None):
            if self._missing:
                raise UpstreamError(Cause.CUT_SHORT, "cut its response short")
            self.finished = True
        return data

    def close(self) -> None:
        if self._upload is not None:
            self._upload.cancel()
        release, self._release = self._release, None
        if release is not None:
            release(self.finished and self._sent_all and self.switched is None)

    def _write(self, *data: bytes | memoryview) -> bool:
        transport = self._protocol.transport
        if transport is None or transport.is_closing():
            return False
        transport.writelines(data)
        return True

    async def _send(self, body: AsyncIterator[bytes], chunked: bool) -> None:
        try:
            async for data in body:
                pieces = as_chunk(data) if chunked else (data,)
                if not self._write(*pieces):
                    return
                if self._protocol.writing_paused:
                    async with asyncio.timeout(self._timeout):
                        await self._protocol.drain()
            self._sent_all = not chunked or self._write(LAST_CHUNK)
        except TimeoutError:
            self._time_out()
        except ConnectionError:
            # The origin may have answered before it closed. The reader will find out.
            pass
        except Exception as error:
            self._protocol.fail(error)
        finally:
            self._upload_ended = self._loop.time()

    async def _watch(self, waiting: Awaitable[T]) -> T:
        watchdog = self._protocol.watchdog
        watchdog.set(self._timeout, self._check_silence)
        try:
            return await waiting
        finally:
            watchdog.on_expiry = None

    def _check_silence(self) -> None:
        """The origin's time starts when it has the whole request."""
        if self._upload is not None and not self._upload.done():
            left = self._timeout
        else:
            left = self._upload_ended + self._timeout - self._loop.time() if self._upload else 0
        if left > 0:
            self._protocol.watchdog.set(left, self._check_silence)
        else:
            self._time_out()

    def _time_out(self) -> None:
        message = f"timed out after {self._timeout:g} seconds of silence"
        self._protocol.fail(UpstreamError(Cause.RESPONSE_TIMEOUT, message))
