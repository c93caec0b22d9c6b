"""Responses that the proxy makes itself. An error names its cause, and the setting to change."""

from proxy.caching import cache_status
from proxy.caching.decision import OFFLINE_MISS, Decision
from proxy.clients.exchange import Exchange
from proxy.common.values import Address
from proxy.message.own_status import generated, proxy_status
from proxy.message.pac import PAC_MEDIA_TYPE, pac_file
from proxy.observe.transaction import DENIED, TIMEDOUT
from proxy.upstream.errors import Cause, UpstreamError

_CREDENTIALS = frozenset({b"authorization", b"cookie", b"proxy-authorization"})
_DENIED = b"http_request_denied"
_OWN_ANSWER = b"proxy_internal_response"


def deny_client(exchange: Exchange) -> None:
    exchange.keep_alive = False
    _deny(exchange, f"{exchange.client_ip.decode()} may not use this proxy (the allow setting).")


def deny_port(exchange: Exchange) -> None:
    port = exchange.request.origin.port
    _deny(exchange, f"You may not CONNECT to port {port} (the connect_ports setting).")


def deny_destination(exchange: Exchange) -> None:
    _deny(
        exchange,
        f"{_origin_name(exchange)} leads to a loopback or link-local address or to the admin port, "
        "which you may not reach (the allow_destination and allow_admin_port settings).",
        b"destination_ip_prohibited",
    )


def deny_by_rule(exchange: Exchange, what: str) -> None:
    _deny(exchange, f"{what} is denied here (the allow_host, deny_host and rules settings).")


def ask_for_password(exchange: Exchange) -> None:
    exchange.result = DENIED
    challenge = b'Proxy-Authenticate: Basic realm="gammaproxy", charset="UTF-8"\r\n'
    message = "This proxy needs a valid user and password."
    exchange.send_error(407, message, challenge + generated(b"denied", _DENIED))


def deny_for_lack_of_password(exchange: Exchange) -> None:
    """A client that knows of no proxy would take a 407 for the origin's."""
    _deny(
        exchange,
        "This proxy needs a password, which cannot be asked on this port. Use the proxy's own "
        f"port, or have {exchange.client_ip.decode()} listed in the transparent_exempt setting.",
    )


def report_busy_checking(exchange: Exchange) -> None:
    message = "Too many passwords are waiting to be checked; try again."
    exchange.send_error(503, message, b"Retry-After: 1\r\n" + generated(b"rejected", _OWN_ANSWER))


def send_pac_file(exchange: Exchange) -> None:
    """It names the proxy as the client has just done."""
    origin = exchange.request.origin
    script = pac_file(Address(origin.host, origin.port)).encode()
    exchange.send_text(200, script, b"", PAC_MEDIA_TYPE.encode())


def report_loop(exchange: Exchange) -> None:
    message = "The request has already passed through this proxy: there is a forwarding loop."
    exchange.send_error(508, message, generated(b"loop", b"proxy_loop_detected"))


def report_not_stored(exchange: Exchange, decision: Decision) -> None:
    cause = (
        "The proxy is offline" if decision is OFFLINE_MISS else "The request says only-if-cached"
    )
    message = f"{cause}, and no stored response may answer this request."
    exchange.send_error(504, message, generated(decision.reason, _OWN_ANSWER))


def report_failure(
    exchange: Exchange, decision: Decision, error: UpstreamError, must_revalidate: bool = False
) -> None:
    """A stale response that could not be validated calls for a 504 (RFC 9111 5.2.2.2)."""
    if error.timed_out:
        exchange.suffix = TIMEDOUT
    status = 504 if error.timed_out or must_revalidate else 502
    exchange.send_error(
        508 if error.cause is Cause.LOOP else status,
        f"{_origin_name(exchange)} {error}.",
        cache_status.forwarded(decision, detail=error.cause.encode())
        + proxy_status(error.error_type),
    )


def answer_as_last_hop(exchange: Exchange) -> None:
    """OPTIONS or TRACE with `Max-Forwards: 0`."""
    request, fields = exchange.request, generated(b"max-forwards", _OWN_ANSWER)
    if request.method == b"OPTIONS":
        exchange.send_text(200, b"", fields)
    else:
        line = b"TRACE %b HTTP/%b\r\n" % (exchange.url, request.version)
        echo = line + request.headers.block(without=_CREDENTIALS) + b"\r\n"
        exchange.send_text(200, echo, fields, b"message/http")


def _deny(exchange: Exchange, message: str, error: bytes = _DENIED) -> None:
    exchange.result = DENIED
    exchange.send_error(403, message, generated(b"denied", error))


def _origin_name(exchange: Exchange) -> str:
    return exchange.request.origin.authority.decode()
