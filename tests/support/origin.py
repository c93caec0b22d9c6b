"""An origin on loopback that a test scripts byte by byte."""

import asyncio
import os
from contextlib import suppress

from proxy.net.sockets import reset_on_close


class Visit:
    """A request whose head has reached the origin."""

    def __init__(self, head, reader, writer):
        self.head, self.reader, self.writer = head, reader, writer
        self.line, *lines = head.decode("latin-1").split("\r\n")[:-2]
        self.path = self.line.split()[1]
        self.fields = [tuple(line.split(": ", 1)) for line in lines]
        self.headers = {name.lower(): value for name, value in self.fields}
        self.peer = writer.get_extra_info("peername")
        self.over = asyncio.Event()

    async def body(self):
        if "transfer-encoding" not in self.headers:
            return await self.reader.readexactly(int(self.headers.get("content-length", 0)))
        body = b""
        while size := int(await self.reader.readuntil(b"\r\n"), 16):
            body += (await self.reader.readexactly(size + 2))[:-2]
        assert await self.reader.readexactly(2) == b"\r\n"
        return body

    def send(self, data):
        self.writer.write(data)

    def finish(self, data=b""):
        """Send the rest of the response, and wait for the connection's next request."""
        self.send(data)
        self.over.set()

    def close(self, data=b""):
        self.send(data)
        self.writer.close()

    def reset(self, data=b""):
        """The data and the reset reach the proxy before it runs again."""
        os.write(self.writer.get_extra_info("socket").fileno(), data)
        reset_on_close(self.writer.get_extra_info("socket"))
        self.writer.transport.abort()

    async def until_closed(self):
        """All that still arrives before the proxy ends the connection."""
        data = b""
        with suppress(ConnectionError):
            while more := await self.reader.read(1 << 20):
                data += more
        return data


class Origin:
    """Answers with `serving`, bytes or a function of the Visit. If None, the test takes over."""

    def __init__(self, host="127.0.0.1", tls=None):
        self.host, self.tls = host, tls
        self.serving = None
        self.visits = []
        self._waiting = asyncio.Queue()
        self._handlers = {}

    async def __aenter__(self):
        self._server = await asyncio.start_server(
            self._handle, self.host, 0, ssl=self.tls, limit=1 << 20
        )
        self.port = self._server.sockets[0].getsockname()[1]
        self.authority = (
            f"[{self.host}]:{self.port}" if ":" in self.host else f"{self.host}:{self.port}"
        )
        self.base = f"{'https' if self.tls else 'http'}://{self.authority}"
        self.url = self.base + "/a"
        return self

    async def __aexit__(self, *exception):
        self.stop()
        await asyncio.gather(*self._handlers, return_exceptions=True)

    def stop(self):
        self._server.close()
        for task, writer in self._handlers.items():
            writer.transport.abort()
            task.cancel()

    async def next_visit(self):
        return await self._waiting.get()

    async def _handle(self, reader, writer):
        self._handlers[asyncio.current_task()] = writer
        with suppress(asyncio.IncompleteReadError, ConnectionError, asyncio.CancelledError):
            while True:
                visit = Visit(await reader.readuntil(b"\r\n\r\n"), reader, writer)
                self.visits.append(visit)
                if self.serving is None:
                    self._waiting.put_nowait(visit)
                    await visit.over.wait()
                else:
                    visit.received = await visit.body()
                    if wire := self.serving(visit) if callable(self.serving) else self.serving:
                        visit.send(wire)
        writer.close()
