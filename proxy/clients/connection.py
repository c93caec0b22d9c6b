"""A client connection: takes its requests one at a time, and records each when it is over.

A request that needs no waiting, such as a memory hit, is answered inside `data_received`.
Any other gets a task, and the next request stays unparsed until that task is done. A request is
over only when its last byte has left this machine, so no idle timeout can cut a slow reader.
"""

import asyncio
from collections.abc import Callable
from typing import cast

from proxy.access.addresses import Role
from proxy.clients.exchange import Exchange, Work
from proxy.clients.failures import UNREADABLE, report
from proxy.clients.port import Port
from proxy.clients.registry import Connections
from proxy.clients.stream import ClientGoneError, ClientStream, Decrypted
from proxy.common.values import plain_address
from proxy.message.errors import BadRequestError
from proxy.message.relay_header import take_relay_header
from proxy.message.request import Request
from proxy.net.sending import has_unsent
from proxy.net.transport import Transport

_ANSWERS_AT_ONCE = 32
# Any client has room for this much, so the kernel need not be asked whether it has gone out.
_SURELY_SENT = 8 * 1024


class ClientConnection:
    def __init__(
        self,
        port: Port,
        handle: Callable[[Exchange], Work | None],
        registry: Connections["ClientConnection"],
        transport: Transport,
        peer: str | Decrypted,
        transparent: bool = False,
    ) -> None:
        """`handle` answers at once, or returns the work that will."""
        self._port, self._handle, self._registry = port, handle, registry
        self._loop = asyncio.get_running_loop()
        settings, within = port.settings, peer if isinstance(peer, Decrypted) else None
        self._stream = ClientStream(transport, settings, within, transparent)
        self._taken_from_input = self._unconfirmed = 0
        self._waiting_since = self._loop.time()
        self._exchange: Exchange | None = None
        self._task: asyncio.Task[None] | None = None
        self._timer = self._loop.call_later(min(settings.waiting_timeouts), self._check_timeout)
        self._awaits_relay_header = self._is_lost = False
        self.was_left_unused = True
        """Until the client sends something, or the proxy ends it."""
        self.closed = self._loop.create_future()
        if isinstance(peer, Decrypted):
            # It takes the place of the connection that carried the CONNECT.
            self._identify(peer.ip.decode())
        else:
            self._admit(peer)
        transport.attach(self)

    def reconsider(self) -> None:
        """After a reload. Only a new CONNECT can show that a tunnel is still allowed."""
        self._identify(self._stream.ip.decode())
        if self._stream.within is not None and not self._stream.detached:
            self.close_when_idle()

    def data_received(self, data: bytes) -> None:
        stream = self._stream
        if stream.discards_input or stream.closing:
            stream.arrivals += 1
            return
        buffer = stream.reader.buffer
        if not buffer:
            self._waiting_since, self.was_left_unused = self._loop.time(), False
        buffer += data
        self._taken_from_input = 0
        if self._exchange is None:
            self._take_requests()
        else:
            stream.hold_input()

    def eof_received(self) -> None:
        """The client may still be reading, so the requests that it has sent are answered."""
        if self._stream.closing:
            self._stream.transport.close()
        elif self._exchange is None:
            self._take_requests()
        else:
            self._stream.hold_input()

    def connection_lost(self) -> None:
        self._is_lost = True
        self._stream.lost()
        self._timer.cancel()
        if self._task is not None:
            if not cast(Exchange, self._exchange).is_awaited_by_others():
                self._task.cancel()
        elif self._exchange is None and not self.closed.done():
            self._registry.remove(self)
            self.closed.set_result(None)

    def close_when_idle(self) -> None:
        if self._exchange is None:
            self._stream.closing, self.was_left_unused = True, False
            self._stream.transport.close()
        else:
            self._exchange.keep_alive = False

    def abort(self) -> None:
        if self._task is not None:
            self._task.cancel()
        if self._exchange is not None and self._exchange.is_written:
            # The kernel can send the rest without us.
            self._stream.transport.close()
        self._stream.reset()

    def _admit(self, peer: str) -> None:
        port = self._port
        port.recorder.connections_accepted += 1
        self._awaits_relay_header = port.access.is_relay(plain_address(peer))
        from_this_client = self._identify(peer)
        if len(self._registry) > port.settings.max_connections:
            self._turn_away("There are too many connections (max_connections).", 503)
        elif not self._awaits_relay_header:
            self._check_share(from_this_client)

    def _identify(self, host: str) -> int:
        """Gives the number of this client's connections."""
        stream, address = self._stream, plain_address(host)
        stream.role = (
            Role.DENIED if self._awaits_relay_header else self._port.access.role_of(address)
        )
        stream.ip, stream.guarded = str(address).encode(), stream.role is not Role.TRUSTED
        return self._registry.add(self, stream.ip)

    def _check_share(self, from_this_client: int) -> None:
        if from_this_client > self._port.settings.max_client_connections:
            self._turn_away("You have too many connections (max_client_connections).", 429)

    def _take_requests(self) -> None:
        stream, port = self._stream, self._port
        buffer = stream.reader.buffer
        while buffer and not stream.closing:
            try:
                request = self._next_request()
            except BadRequestError as error:
                self._refuse(error)
                return
            if request is None:
                break
            exchange = Exchange(stream, request, port.via_name, port.clock())
            try:
                work = self._handle(exchange)
            except Exception as error:
                work = None
                report(exchange, error)
            if work is None and buffer and self._taken_from_input % _ANSWERS_AT_ONCE == 0:
                # As a task, this lets other clients have their turn.
                work = exchange.finish_sending()
            if work is None and stream.transport.held and not buffer:
                self._exchange, exchange.is_written = exchange, True
                stream.transport.poller.after_writes.append(self._answer_written)
                return
            if not (self._finish(exchange) if work is None else self._begin(exchange, work)):
                return
        if not stream.transport.input_ended:
            stream.transport.resume_reading()
        elif buffer and not stream.closing:
            self._refuse(BadRequestError("The request ended before its header did."))
        else:
            stream.close()

    def _next_request(self) -> Request | None:
        stream = self._stream
        if self._awaits_relay_header:
            if (client := take_relay_header(stream.reader.buffer)) is None:
                return None
            self._awaits_relay_header = False
            self._check_share(self._identify(client or stream.ip.decode()))
            if stream.closing:
                return None
        request, limit = stream.reader.next_request(), self._port.settings.max_pipelined
        self._taken_from_input += request is not None
        if self._taken_from_input > limit:
            message = f"Over {limit} requests were waiting at once (the max_pipelined setting)."
            raise BadRequestError(message, 429)
        return request

    def _begin(self, exchange: Exchange, work: Work) -> bool:
        self._exchange = exchange
        self._task = self._loop.create_task(work)
        self._task.add_done_callback(self._work_done)
        return False

    def _finish(self, exchange: Exchange) -> bool:
        """When nothing more is to be written. True if the next request may begin."""
        stream = self._stream
        transport = stream.transport
        if not (stream.detached or transport.is_closed):
            self._unconfirmed += exchange.sent
            if self._unconfirmed > _SURELY_SENT or transport.buffered:
                self._unconfirmed = 0
                if not exchange.is_sent and has_unsent(transport):
                    return self._begin(exchange, exchange.finish_sending())
        self._port.record(exchange, self._port.clock())
        if exchange.keep_alive and not (
            exchange.request.body_length != 0 and stream.reader.in_body
        ):
            return True
        if not stream.detached:
            stream.close()
        return False

    def _work_done(self, task: asyncio.Task[None]) -> None:
        self._task, self._waiting_since = None, self._loop.time()
        error = ClientGoneError() if task.cancelled() else task.exception()
        if error is not None:
            report(cast("Exchange", self._exchange), error)
        self._answer_written()

    def _answer_written(self) -> None:
        exchange, stream, self._exchange = self._exchange, self._stream, None
        assert exchange is not None
        transport = stream.transport
        transport.flush()
        if transport.dropped and not (stream.detached or exchange.suffix):
            report(exchange, ClientGoneError())
        if stream.detached or self._is_lost:
            # No further connection_lost will come.
            exchange.keep_alive = False
            self.connection_lost()
        if self._finish(exchange) and (stream.reader.buffer or transport.is_interrupted):
            self._take_requests()

    def _turn_away(self, message: str, status: int) -> None:
        self._refuse(BadRequestError(message, status))
        self._stream.transport.close()

    def _refuse(self, error: BadRequestError) -> None:
        exchange = Exchange(self._stream, UNREADABLE, self._port.via_name, self._port.clock())
        report(exchange, error)
        self._finish(exchange)

    def _check_timeout(self) -> None:
        """While a task runs, its own waits are timed instead."""
        stream, timeouts = self._stream, self._port.settings.waiting_timeouts
        for_header, for_idling = timeouts
        timeout = for_header if stream.reader.buffer else for_idling
        left = self._waiting_since + timeout - self._loop.time()
        if self._exchange is None and left <= 0 and not stream.closing:
            if stream.reader.buffer:
                self._refuse(BadRequestError("The request's header stopped arriving.", 408))
            else:
                self.was_left_unused = False
                stream.close()
        # What it waits for may change meanwhile, to something with a shorter timeout.
        pause = min(timeouts)
        self._timer = self._loop.call_later(
            left if 0 < left < pause else pause, self._check_timeout
        )
