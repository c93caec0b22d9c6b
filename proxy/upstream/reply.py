"""One request on one origin connection: the upload, the response head, and the body."""

import asyncio
from collections.abc import AsyncIterator, Callable

from proxy.common.values import Address, Hop
from proxy.message.framing import LAST_CHUNK, as_chunk
from proxy.message.response import Response
from proxy.message.response_reader import ResponseReader
from proxy.net.raw import RawConnection
from proxy.upstream.errors import Cause, UpstreamError
from proxy.upstream.protocol import OriginProtocol

_SHORT_BODY = 32 * 1024
OnInterim = Callable[[Response], None]


class Reply:
    """Must be closed. An error raised by the upload's source comes out of `start` or `read`."""

    response: Response

    def __init__(
        self,
        protocol: OriginProtocol,
        reader: ResponseReader,
        source: Address,
        hop: Hop,
        timeout: float,
        release: Callable[[bool], None],
    ) -> None:
        """`release` is told whether the connection is fit for another request."""
        self.source = source
        """Where the response is from, for the access rules."""
        self.hop = hop
        self._protocol = protocol
        self._reader = reader
        self._timeout = timeout
        self._release: Callable[[bool], None] | None = release
        self._upload: asyncio.Task[None] | None = None
        self._upload_ended = 0.0
        self._sent_all = False
        self.finished = False
        """Whether the whole body has been read."""

    @property
    def switched(self) -> RawConnection | None:
        """After a 101, the connection."""
        return self._protocol.switched

    async def start(
        self,
        head: bytes,
        body: AsyncIterator[bytes] | None,
        chunked: bool,
        on_interim: OnInterim | None,
    ) -> None:
        reader = self._reader
        self._protocol.expect(reader)
        self._write(head)
        if body is None:
            self._sent_all = True
        else:
            self._upload = asyncio.create_task(self._send(body, chunked))
        while reader.response is None:
            await self._wait()
            while reader.interim and on_interim is not None:
                on_interim(reader.interim.pop(0))
        self.response = reader.response
        self.finished = reader.complete and not reader.unread

    def read_if_whole(self) -> bytes:
        """A short body that has all come with its head, and so needs no streaming. Else nothing."""
        reader = self._reader
        if not (reader.complete and 0 < reader.unread <= _SHORT_BODY):
            return b""
        self.finished = True
        self.close()
        return reader.take_body()

    async def read(self) -> bytes:
        """The next bytes of the body. They may be none, if `finished` has become true."""
        reader = self._reader
        while not (reader.unread or reader.complete):
            await self._wait()
        self.finished = reader.complete
        return reader.take_body()

    def close(self) -> None:
        if self._upload is not None:
            self._upload.cancel()
        release, self._release = self._release, None
        if release is not None:
            release(self.finished and self._sent_all and self._reader.keeps_alive)

    def _write(self, *data: bytes | memoryview) -> bool:
        if is_open := self._protocol.is_open:
            self._protocol.transport.writelines(data)
        return is_open

    async def _send(self, body: AsyncIterator[bytes], chunked: bool) -> None:
        writable = self._protocol.writable
        try:
            async for data in body:
                pieces = as_chunk(data) if chunked else (data,)
                if not self._write(*pieces):
                    # The origin may have answered before it closed. The reader will find out.
                    return
                if not writable.is_set():
                    async with asyncio.timeout(self._timeout):
                        await writable.wait()
            self._sent_all = not chunked or self._write(LAST_CHUNK)
        except TimeoutError:
            self._time_out()
        except Exception as error:
            self._protocol.fail(error)
        finally:
            self._upload_ended = asyncio.get_running_loop().time()

    async def _wait(self) -> None:
        protocol = self._protocol
        if protocol.failure is not None:
            raise protocol.failure
        protocol.watchdog.set(self._timeout, self._check_silence)
        try:
            await protocol.more()
        finally:
            protocol.watchdog.on_expiry = None

    def _check_silence(self) -> None:
        """The origin's time starts when it has the whole request."""
        left = 0.0
        if (upload := self._upload) is not None:
            silence = upload.get_loop().time() - self._upload_ended if upload.done() else 0
            left = self._timeout - silence
        if left > 0:
            self._protocol.watchdog.set(left, self._check_silence)
        else:
            self._time_out()

    def _time_out(self) -> None:
        message = f"timed out after {self._timeout:g} seconds of silence"
        self._protocol.fail(UpstreamError(Cause.RESPONSE_TIMEOUT, message))
