"""One request on one origin connection: the upload, the response head, and the body."""

import asyncio
from collections.abc import Callable

from proxy.common.values import Address
from proxy.message.response import Response
from proxy.message.response_reader import ResponseReader
from proxy.net.transport import BULK_READ, Transport
from proxy.upstream.connection import OriginConnection
from proxy.upstream.errors import silence
from proxy.upstream.upload import BodySource, Upload

_SHORT_BODY = 32 * 1024
_DRAINING_READ = 1024 * 1024
OnInterim = Callable[[Response], None]


class Reply:
    """Must be closed. An error raised by the upload's source comes out of `start`."""

    response: Response

    def __init__(
        self,
        connection: OriginConnection,
        reader: ResponseReader,
        source: Address,
        timeout: float,
        release: Callable[[OriginConnection, Response | None], None],
    ) -> None:
        """`release` gets the response if the connection is fit for another request."""
        self.source = source
        """Where the response is from, for the access rules."""
        self.hop = connection.hop
        self.finished = False
        """Whether the whole body has been read."""
        self._connection = connection
        self._reader = reader
        self._timeout = timeout
        self._release: Callable[[OriginConnection, Response | None], None] | None = release
        self._upload: Upload | None = None

    @property
    def is_uploading(self) -> bool:
        return self._upload is not None and self._upload.ended is None

    async def start(
        self, head: bytes, body: BodySource | None, chunked: bool, on_interim: OnInterim | None
    ) -> None:
        reader = self._reader
        self._connection.send(head, reader)
        if body is not None:
            self._upload = Upload(self._connection, reader, body, chunked, self._timeout)
        while reader.response is None:
            await self._more()
            while reader.interim and on_interim is not None:
                on_interim(reader.interim.pop(0))
        self.response = reader.response
        self.finished = reader.complete and not reader.unread

    def take_transport(self) -> Transport:
        """After a 101."""
        self._connection.has_switched = True
        return self._connection.transport

    def read_if_whole(self) -> bytes:
        """A short body that has all come with its head, and so needs no streaming. Else nothing."""
        reader = self._reader
        if not (reader.complete and 0 < reader.unread <= _SHORT_BODY):
            return b""
        return self._take_body()

    async def read(self, is_draining: bool = False) -> bytes:
        """The next bytes of the body. They may be none, if `finished` has become true.

        `is_draining` says that no client sets the pace, so that larger reads pin nothing for long.
        """
        reader = self._reader
        if not reader.complete:
            self._connection.transport.bulk_read = _DRAINING_READ if is_draining else BULK_READ
        while not (reader.unread or reader.complete):
            await self._more()
        if is_draining and not reader.complete:
            # The next bytes come while these are written.
            self._connection.transport.resume_reading()
        return self._take_body()

    async def peek(self, size: int) -> bytes:
        """So many bytes of the body, or all of a shorter one. They are still to be read."""
        while self._reader.unread < size and not self._reader.complete:
            await self._more()
        return self._reader.peek_body()[:size]

    async def finish_upload(self) -> None:
        """After the response. An origin that has refused it and closed will read no more."""
        connection, is_refusal = self._connection, self.response.status >= 300
        while self.is_uploading and not connection.transport.is_closed:
            if is_refusal and connection.failure is not None:
                return
            await connection.more()

    def close(self) -> None:
        if (release := self._release) is not None:
            self._release, upload = None, self._upload
            if upload is not None:
                upload.cancel()
            self._connection.watchdog.on_expiry = None
            is_fit = self.finished and self._reader.keeps_alive
            is_fit &= not upload or upload.leaves_connection_fit
            release(self._connection, self.response if is_fit else None)

    def _take_body(self) -> bytes:
        self.finished = self._reader.complete
        if self.finished and not self.is_uploading:
            self.close()
        return self._reader.take_body()

    def _more(self) -> asyncio.Future[None]:
        connection = self._connection
        if connection.failure is not None:
            raise connection.failure
        connection.watchdog.set(self._timeout, self._check_silence)
        return connection.more()

    def _check_silence(self) -> None:
        """The origin's time starts when it has the whole request."""
        connection, left = self._connection, 0.0
        if not connection.is_awaited:
            return
        if (upload := self._upload) is not None:
            now = asyncio.get_running_loop().time()
            left = self._timeout - (now - (upload.ended or now))
        if left > 0:
            connection.watchdog.set(left, self._check_silence)
        else:
            connection.fail(silence(self._timeout))
