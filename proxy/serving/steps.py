"""The first steps of a request: whether it is allowed, and who is to answer it."""

from dataclasses import replace

from proxy.access.addresses import Role
from proxy.access.users import TooManyChecksError, Users
from proxy.caching.decision import OFFLINE_MISS
from proxy.caching.directives import delta_seconds
from proxy.clients.exchange import Exchange, Work
from proxy.fetching.services import Services
from proxy.message.headers import Headers
from proxy.rules.hosts import any_matches
from proxy.serving import local
from proxy.serving.intercept import Interceptor
from proxy.serving.lookup import Responder
from proxy.serving.tunnel import connect

_PASSWORD_FIELD = b"proxy-authorization"


class Flow:
    def __init__(self, services: Services, responder: Responder) -> None:
        self.interceptor: Interceptor | None = None
        self.users: Users | None = None
        self._services = services
        self._responder = responder

    def handle(self, exchange: Exchange, role: Role) -> Work | None:
        """Answer at once, or return the work that will."""
        request, users = exchange.request, self.users
        if role is Role.DENIED:
            local.deny_client(exchange)
            return None
        if request.wants_pac_file:
            local.send_pac_file(exchange)
            return None
        if users is not None and exchange.stream.within is None:
            field = request.headers.values.get(_PASSWORD_FIELD, b"")
            # Or the cache would tell requests apart by it.
            request.headers = request.headers.without({_PASSWORD_FIELD})
            if (user := users.known(field)) is None:
                return self._log_in(exchange, users, field)
            exchange.user = user
        return self._route(exchange)

    async def _log_in(self, exchange: Exchange, users: Users, field: bytes) -> None:
        try:
            exchange.user = await users.identify(field) or b""
        except TooManyChecksError:
            local.report_busy_checking(exchange)
            return
        if not exchange.user:
            local.ask_for_password(exchange)
        elif work := self._route(exchange):
            await work

    def _route(self, exchange: Exchange) -> Work | None:
        request, rules = exchange.request, self._services.rules
        if b"via" in request.headers.values and self._has_looped(request.headers):
            local.report_loop(exchange)
            return None
        if not rules.is_empty:
            if (ruled := rules.apply(request)) is None:
                local.deny_by_rule(exchange, f"This request for {request.origin.host}")
                return None
            exchange.request = ruled
        if request.method == b"CONNECT":
            return self._connect(exchange)
        values = request.headers.values
        if (
            b"range" in values
            and values[b"range"].count(b",") >= self._services.settings.max_ranges
        ):
            local.refuse_ranges(exchange, self._services.settings.max_ranges)
            return None
        if b"max-forwards" in values and not _count_hop(exchange):
            local.answer_as_last_hop(exchange)
            return None
        return self._responder.respond(exchange)

    def _connect(self, exchange: Exchange) -> Work | None:
        services, origin = self._services, exchange.request.origin
        exchange.host = origin.authority.removesuffix(b":443")
        if exchange.stream.guarded and not services.access.guarded_may_connect(origin.port):
            local.deny_port(exchange)
            return None
        if self.interceptor is not None and any_matches(
            services.settings.intercepted_hosts, origin
        ):
            return self.interceptor.intercept(exchange)
        if services.offline.on:
            local.report_not_stored(exchange, OFFLINE_MISS)
            return None
        return connect(services, exchange)

    def _has_looped(self, headers: Headers) -> bool:
        name = self._services.via_name.lower()
        return any(hop.split()[1:2] == [name] for hop in headers.tokens(b"via"))


def _count_hop(exchange: Exchange) -> bool:
    """Take one off Max-Forwards (RFC 9110 7.6.2). False if the request may go no further."""
    request = exchange.request
    hops = delta_seconds(request.headers.values[b"max-forwards"])
    if hops is None or request.method not in (b"OPTIONS", b"TRACE"):
        return True
    if hops == 0:
        return False
    fields = [
        *request.headers.without({b"max-forwards"}).fields,
        (b"Max-Forwards", b"%d" % (hops - 1)),
    ]
    exchange.request = replace(request, headers=Headers(fields))
    return True
