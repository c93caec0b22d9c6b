"""Ends an exchange that went wrong, so that both the client and the log know of it."""

import logging

from proxy.clients.exchange import Exchange
from proxy.clients.stream import ClientGoneError
from proxy.message.errors import BadRequestError
from proxy.message.headers import Headers
from proxy.message.own_status import generated
from proxy.message.request import Request
from proxy.message.target import Origin
from proxy.observe.transaction import ABORTED, NONE, TIMEDOUT

logger = logging.getLogger(__name__)

# Stands in for a request that could not be read, under the name that Squid logs.
UNREADABLE = Request(
    b"NONE", Origin(b"", "", 0, b"", b""), b"", b"error:invalid-request", Headers([]), b"1.1", False
)
_ERROR_TYPES = {500: b"proxy_internal_error", 503: b"proxy_internal_response"}


def report(exchange: Exchange, error: BaseException) -> None:
    exchange.keep_alive = False
    if isinstance(error, ClientGoneError):
        _client_gone(exchange, error.timed_out)
        return
    if not isinstance(error, BadRequestError):
        logger.error("unexpected error while serving a request", exc_info=error)
        error = BadRequestError("An internal error occurred; the proxy's log has it.", 500)
    if exchange.status:
        exchange.cut_short(timed_out=error.status == 408)
        return
    exchange.result = NONE
    fields = generated(b"rejected", _ERROR_TYPES.get(error.status, b"http_request_error"))
    try:
        exchange.send_error(error.status, str(error), fields)
    except ClientGoneError:
        _client_gone(exchange, timed_out=False)


def _client_gone(exchange: Exchange, timed_out: bool) -> None:
    stream = exchange.stream
    stream.reset()
    if dropped := stream.transport.dropped:
        exchange.sent = max(exchange.sent - dropped, 0)
    # It may have left only because it had it all.
    if dropped or not exchange.is_written:
        exchange.suffix = TIMEDOUT if timed_out else ABORTED
