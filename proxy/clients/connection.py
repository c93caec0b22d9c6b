"""A client connection: takes its requests one at a time, and records each when it is over.

A request that needs no waiting, such as a memory hit, is answered inside `data_received`.
Any other gets a task, and the next request stays unparsed until that task is done.
"""

import asyncio
import logging
from typing import cast

from proxy.access.addresses import Role
from proxy.caching import cache_status
from proxy.clients.exchange import Exchange, Work
from proxy.clients.registry import Connections
from proxy.clients.stream import ClientGoneError, ClientStream, Decrypted
from proxy.common.values import plain_address
from proxy.fetching.services import Services
from proxy.message.errors import BadRequestError
from proxy.message.headers import Headers
from proxy.message.relay_header import UNKNOWN_CLIENT, take_relay_header
from proxy.message.request import Request
from proxy.message.target import Origin
from proxy.observe.transaction import ABORTED, NONE, TIMEDOUT
from proxy.serving.steps import Flow

logger = logging.getLogger(__name__)

_ANSWERS_AT_ONCE = 32
# Stands in for a request that could not be read, under the name that Squid logs.
_UNREADABLE = Request(
    b"NONE", Origin(b"", "", 0, b"", b""), b"", b"error:invalid-request", Headers([]), b"1.1", False
)


class ClientConnection(asyncio.Protocol):
    _stream: ClientStream
    _role: Role
    _timer: asyncio.TimerHandle

    def __init__(
        self,
        services: Services,
        flow: Flow,
        registry: Connections["ClientConnection"],
        within: Decrypted | None = None,
    ) -> None:
        self._within = within
        self._services = services
        self._flow = flow
        self._registry = registry
        self._loop = asyncio.get_running_loop()
        self._awaits_relay_header = False
        self._taken_from_input = 0
        self._waiting_since = self._loop.time()
        self._exchange: Exchange | None = None
        self._task: asyncio.Task[None] | None = None
        self.closed = self._loop.create_future()

    def connection_made(self, transport: asyncio.BaseTransport) -> None:
        services, settings, within = self._services, self._services.settings, self._within
        self._stream = ClientStream(
            cast(asyncio.Transport, transport),
            settings.head_limits,
            settings.client_timeout,
            within,
        )
        self._timer = self._loop.call_later(min(settings.waiting_timeouts), self._check_timeout)
        if within is not None:
            # It takes the place of the connection that carried the CONNECT.
            self._identify(within.ip.decode())
            return
        services.recorder.connections_accepted += 1
        peer = transport.get_extra_info("peername")
        host = peer[0] if peer else UNKNOWN_CLIENT
        self._awaits_relay_header = services.access.is_relay(plain_address(host))
        from_this_client = self._identify(host)
        if peer is None:
            # It was reset before it was accepted.
            self._stream.reset()
        elif len(self._registry) > settings.max_connections:
            self._turn_away("There are too many connections (max_connections).", 503)
        elif not self._awaits_relay_header:
            self._check_share(from_this_client)

    def reconsider(self) -> None:
        """After a reload. Only a new CONNECT can show that a tunnel is still allowed."""
        self._identify(self._stream.ip.decode())
        if self._within is not None and not self._stream.detached:
            self.close_when_idle()

    def data_received(self, data: bytes) -> None:
        stream = self._stream
        if stream.closing:
            return
        buffer = stream.reader.buffer
        if not buffer:
            self._waiting_since = self._loop.time()
        buffer += data
        self._taken_from_input = 0
        if self._task is None:
            self._take_requests()
        else:
            stream.hold_input()

    def eof_received(self) -> bool:
        """The client may still be reading, so the requests that it has sent are answered."""
        stream = self._stream
        stream.input_ended = True
        if stream.closing:
            return False
        if self._task is None:
            self._take_requests()
        else:
            stream.hold_input()
        return True

    def pause_writing(self) -> None:
        self._stream.output_paused = True

    def resume_writing(self) -> None:
        self._stream.resume_output()

    def connection_lost(self, exc: Exception | None) -> None:
        self._stream.lost()
        self._timer.cancel()
        if self._task is not None:
            flight = self._exchange and self._exchange.flight
            # Its request goes on if others are waiting for the response.
            if not (flight and flight.followers):
                self._task.cancel()
        elif not self.closed.done():
            self._registry.remove(self)
            self.closed.set_result(None)

    def close_when_idle(self) -> None:
        if self._exchange is None:
            self._stream.closing = True
            self._stream.transport.close()
        else:
            self._exchange.keep_alive = False

    def abort(self) -> None:
        if self._task is not None:
            self._task.cancel()
        self._stream.reset()

    def _identify(self, host: str) -> int:
        """Gives the number of this client's connections."""
        address = plain_address(host)
        self._role = (
            Role.DENIED if self._awaits_relay_header else self._services.access.role_of(address)
        )
        self._stream.ip, self._stream.guarded = (
            str(address).encode(),
            self._role is not Role.TRUSTED,
        )
        return self._registry.add(self, self._stream.ip)

    def _check_share(self, from_this_client: int) -> None:
        if from_this_client > self._services.settings.max_client_connections:
            self._turn_away("You have too many connections (max_client_connections).", 429)

    def _take_requests(self) -> None:
        stream, services = self._stream, self._services
        reader = stream.reader
        while reader.buffer and not stream.closing:
            try:
                request = self._next_request()
            except BadRequestError as error:
                self._refuse(error)
                return
            if request is None:
                break
            exchange = Exchange(stream, request, services.via_name, services.clock())
            try:
                work = self._flow.handle(exchange, self._role)
            except Exception as error:
                work = None
                self._fail(exchange, error)
            if work is None and self._taken_from_input % _ANSWERS_AT_ONCE == 0 and reader.buffer:
                # As a task, this lets other clients have their turn.
                work = stream.drain()
            if not self._advance(exchange, work):
                return
        if stream.input_paused:
            stream.resume_input()
        if stream.input_ended and reader.buffer:
            self._refuse(BadRequestError("The request ended before its header did."))
        elif stream.input_ended:
            stream.close()

    def _next_request(self) -> Request | None:
        if self._awaits_relay_header:
            if (client := take_relay_header(self._stream.reader.buffer)) is None:
                return None
            self._awaits_relay_header = False
            self._check_share(self._identify(client))
        request, limit = self._stream.reader.next_request(), self._services.settings.max_pipelined
        self._taken_from_input += request is not None
        if self._taken_from_input > limit:
            message = f"Over {limit} requests were waiting at once (the max_pipelined setting)."
            raise BadRequestError(message, 429)
        return request

    def _advance(self, exchange: Exchange, work: Work | None) -> bool:
        """Start the exchange's remaining work, or end it. True if the next request may begin."""
        stream = self._stream
        if work is None and stream.output_paused and not (stream.closing or stream.detached):
            work = stream.drain()
        if work is not None:
            self._exchange = exchange
            self._task = self._loop.create_task(work)
            self._task.add_done_callback(self._work_done)
            return False
        self._services.record(exchange, self._services.clock())
        if not exchange.keep_alive and not stream.detached:
            stream.close()
        return exchange.keep_alive

    def _work_done(self, task: asyncio.Task[None]) -> None:
        exchange, stream = cast(Exchange, self._exchange), self._stream
        self._exchange = self._task = None
        self._waiting_since = self._loop.time()
        error = ClientGoneError() if task.cancelled() else task.exception()
        if error is not None:
            self._fail(exchange, error)
        if stream.detached or stream.is_lost:
            # No further connection_lost will come.
            exchange.keep_alive = False
            self.connection_lost(None)
        if self._advance(exchange, None):
            self._take_requests()

    def _turn_away(self, message: str, status: int) -> None:
        self._refuse(BadRequestError(message, status))
        self._stream.transport.close()

    def _refuse(self, error: BadRequestError) -> None:
        services = self._services
        exchange = Exchange(self._stream, _UNREADABLE, services.via_name, services.clock())
        self._fail(exchange, error)
        self._advance(exchange, None)

    def _fail(self, exchange: Exchange, error: BaseException) -> None:
        exchange.keep_alive = False
        if isinstance(error, ClientGoneError):
            exchange.suffix = TIMEDOUT if error.timed_out else ABORTED
            self._stream.reset()
            return
        if not isinstance(error, BadRequestError):
            logger.error("unexpected error while serving a request", exc_info=error)
            error = BadRequestError("An internal error occurred; the proxy's log has it.", 500)
        if exchange.status or self._stream.transport.is_closing():
            exchange.cut_short(timed_out=error.status == 408)
        else:
            exchange.result = NONE
            exchange.send_error(error.status, str(error), cache_status.generated(b"rejected"))

    def _check_timeout(self) -> None:
        """While a task runs, its own waits are timed instead."""
        stream, timeouts = self._stream, self._services.settings.waiting_timeouts
        for_header, for_idling, for_closing = timeouts
        timeout = (
            for_closing if stream.closing else for_header if stream.reader.buffer else for_idling
        )
        left = self._waiting_since + timeout - self._loop.time()
        if self._task is None and left <= 0:
            if stream.closing:
                stream.reset()
            elif stream.reader.buffer:
                self._refuse(BadRequestError("The request's header stopped arriving.", 408))
            else:
                stream.close()
            self._waiting_since = self._loop.time()
        # What it waits for may change meanwhile, to something with a shorter timeout.
        pause = min(timeouts)
        self._timer = self._loop.call_later(
            left if 0 < left < pause else pause, self._check_timeout
        )
