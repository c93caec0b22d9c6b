"""Whether a client and its request may go on. A check that says no has answered the request."""

from dataclasses import replace

from proxy.access.addresses import Role
from proxy.access.users import TooManyChecksError, Users
from proxy.caching.directives import delta_seconds
from proxy.clients.exchange import Exchange
from proxy.fetching.services import Services
from proxy.message.headers import Headers, notable
from proxy.serving import local

_DENIED = Role.DENIED
_PASSWORD_FIELD = b"proxy-authorization"
# Most requests have none of these, which saves them four checks.
_FIELDS_TO_CHECK = notable(b"via", b"range", b"max-forwards", b"authorization")


class Admission:
    def __init__(self, services: Services) -> None:
        self.users: Users | None = None
        self._services = services

    def admits_address(self, exchange: Exchange) -> bool:
        if exchange.stream.role is _DENIED:
            local.deny_client(exchange)
        elif exchange.request.wants_pac_file:
            local.send_pac_file(exchange)
        else:
            return True
        return False

    def knows_user(self, exchange: Exchange) -> bool:
        """False, with nothing answered, if a password has to be checked first."""
        if self.users is None or exchange.stream.within is not None:
            return True
        if exchange.stream.transparent is not None:
            return self._services.access.is_exempt(exchange.client_ip.decode())
        user = self.users.known(exchange.request.headers.values.get(_PASSWORD_FIELD, b""))
        if user is not None:
            _name_user(exchange, user)
        return user is not None

    async def admits_user(self, exchange: Exchange) -> bool:
        users, field = self.users, exchange.request.headers.values.get(_PASSWORD_FIELD, b"")
        if users is None:
            return True
        if exchange.stream.transparent is not None:
            local.deny_for_lack_of_password(exchange)
            return False
        try:
            _name_user(exchange, await users.identify(field) or b"")
        except TooManyChecksError:
            local.report_busy_checking(exchange)
            return False
        if not exchange.user:
            local.ask_for_password(exchange)
        return bool(exchange.user)

    def admits_request(self, exchange: Exchange) -> bool:
        """It leaves the request as the rules have it."""
        services, request, stream = self._services, exchange.request, exchange.stream
        is_usual = _FIELDS_TO_CHECK.isdisjoint(request.headers.notable)
        if not is_usual and self._has_looped(request.headers):
            local.report_loop(exchange)
            return False
        if not services.rules.is_empty:
            if (ruled := services.rules.apply(request)) is None:
                local.deny_by_rule(exchange, f"This request for {request.origin.host}")
                return False
            exchange.request = request = ruled
        if request.method == b"CONNECT":
            return self._admits_connect(exchange)
        if is_usual and not stream.logins.by_origin:
            return True
        request.is_logged_in = stream.logins.find(request, exchange.user) is not None
        if request.headers.values.get(b"range", b"").count(b",") >= services.settings.max_ranges:
            request.headers = request.headers.without({b"range", b"if-range"})
        return _count_hop(exchange)

    def _admits_connect(self, exchange: Exchange) -> bool:
        origin = exchange.request.origin
        exchange.host = origin.authority.removesuffix(b":443")
        if exchange.stream.guarded and not self._services.access.guarded_may_connect(origin.port):
            local.deny_port(exchange)
            return False
        return True

    def _has_looped(self, headers: Headers) -> bool:
        name = self._services.via_name.lower()
        return any(hop.split()[1:2] == [name] for hop in headers.tokens(b"via"))


def _name_user(exchange: Exchange, user: bytes) -> None:
    exchange.user = user
    # Or the cache would tell requests apart by it.
    exchange.request.headers = exchange.request.headers.without({_PASSWORD_FIELD})


def _count_hop(exchange: Exchange) -> bool:
    """Take one off Max-Forwards (RFC 9110 7.6.2). False if the request may go no further."""
    request = exchange.request
    hops = delta_seconds(request.headers.values.get(b"max-forwards"))
    if hops is None or request.method not in (b"OPTIONS", b"TRACE"):
        return True
    if hops == 0:
        local.answer_as_last_hop(exchange)
        return False
    headers = request.headers.without({b"max-forwards"}).plus((b"Max-Forwards", b"%d" % (hops - 1)))
    exchange.request = replace(request, headers=headers)
    return True
