"""A client that sends any bytes, and reads responses with h11, which the proxy does not use."""

import h11

from proxy.net.sockets import reset_on_close
from tests.support.messages import request_bytes


class Received:
    def __init__(self, event, interim):
        self.status = event.status_code
        self.interim = interim
        self.fields = [
            (name.decode(), value.decode("latin-1")) for name, value in event.headers.raw_items()
        ]
        self.body = b""

    def all(self, name):
        return [value for field, value in self.fields if field.lower() == name.lower()]

    def __getitem__(self, name):
        return ", ".join(self.all(name)) if self.all(name) else None

    @property
    def cache_status(self):
        return self.all("Cache-Status")[-1].removeprefix("gammaproxy; ")


class Client:
    def __init__(self, reader, writer):
        self.reader, self.writer = reader, writer
        self.bytes_read = 0
        self._unparsed = b""

    def send(self, data):
        self.writer.write(data)

    def leave(self):
        reset_on_close(self.writer.get_extra_info("socket"))
        self.writer.transport.abort()

    async def fetch(self, url, *fields, method="GET", **options):
        self.send(request_bytes(url, *fields, method=method, **options))
        return await self.response(method)

    async def response(self, method="GET"):
        received = await self.head(method)
        received.body = await self.rest_of_body()
        return received

    async def head(self, method="GET"):
        self._parser = h11.Connection(h11.CLIENT, max_incomplete_event_size=1 << 20)
        self._parser.send(h11.Request(method=method, target="/", headers=[("Host", "unused")]))
        if self._unparsed:
            self._parser.receive_data(self._unparsed)
        interim = []
        while isinstance(event := await self._event(), h11.InformationalResponse):
            interim.append(Received(event, []))
        return Received(event, interim)

    async def some_body(self):
        """Empty at the end. Raises h11.RemoteProtocolError if the body is cut short."""
        event = await self._event()
        if isinstance(event, h11.Data):
            return bytes(event.data)
        self._unparsed = self._parser.trailing_data[0]
        return b""

    async def rest_of_body(self):
        pieces = []
        while data := await self.some_body():
            pieces.append(data)
        return b"".join(pieces)

    async def body_bytes(self, count):
        data = b""
        while len(data) < count:
            data += await self.some_body()
        return data

    async def raw_head(self):
        return await self.reader.readuntil(b"\r\n\r\n")

    async def is_closed(self):
        return self._unparsed + await self.reader.read() == b""

    async def _event(self):
        while (event := self._parser.next_event()) is h11.NEED_DATA:
            data = await self.reader.read(1 << 20)
            self.bytes_read += len(data)
            self._parser.receive_data(data)
        return event
