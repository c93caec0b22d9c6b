"""The steps of a request, in order. Each one answers it, or hands it to the next.

A step that can answer at once does, and returns None. Otherwise it returns the work that will.
"""

from proxy.clients.exchange import Exchange, Work
from proxy.ecosystems.protocols.known import recognise
from proxy.fetching.refresher import Refresher
from proxy.fetching.services import Services
from proxy.serving import (
    by_protocol,
    from_crowd,
    from_origin,
    from_spare,
    from_store,
    local,
    tunnel,
)
from proxy.serving.admission import Admission
from proxy.serving.intercept import Interceptor
from proxy.serving.lookup import Search, look_in_memory
from proxy.store.body import UnreadableBodyError


class Steps:
    def __init__(self, services: Services) -> None:
        self.admission = Admission(services)
        self.interceptor: Interceptor | None = None
        self.refresher = Refresher(services)
        self._services = services

    def receive(self, exchange: Exchange) -> Work | None:
        """Who is asking?"""
        if not self.admission.admits_address(exchange):
            return None
        if not self.admission.knows_user(exchange):
            return self._log_in(exchange)
        return self._route(exchange)

    async def _log_in(self, exchange: Exchange) -> None:
        if await self.admission.admits_user(exchange) and (work := self._route(exchange)):
            await work

    def _route(self, exchange: Exchange) -> Work | None:
        """May it be asked, and is the answer in memory?"""
        if not self.admission.admits_request(exchange):
            return None
        if exchange.method == b"CONNECT":
            return self._connect(exchange)
        if exchange.request.treatment and (kind := recognise(exchange.request)):
            return by_protocol.answer(self._services, exchange, kind, self._search)
        if hit := look_in_memory(self._services, exchange):
            return from_store.send_hit(self._services, self.refresher, exchange, hit)
        return self._search(exchange)

    def _connect(self, exchange: Exchange) -> Work:
        if self.interceptor is not None and self.interceptor.covers(exchange.request.origin):
            return self.interceptor.intercept(exchange)
        return tunnel.connect(self._services, exchange)

    async def _search(self, exchange: Exchange) -> None:
        """The store, then another client's fetch, then the origin. A dead end starts it again."""
        services = self._services
        with Search(services, exchange) as search:
            while True:
                try:
                    found = await search.look()
                    if found.is_arriving:
                        await from_crowd.join(services, exchange, found)
                    elif found.is_hit:
                        if work := from_store.send_hit(services, self.refresher, exchange, found):
                            await work
                    elif found.is_refused:
                        local.report_not_stored(exchange, found.decision)
                    elif found.spare is not None and services.outages.is_swamped(exchange.request):
                        await from_spare.send_without_asking(services, exchange, found)
                    elif (leader := search.leader()) is None:
                        await from_origin.forward(services, exchange, found, search.crowd)
                    elif not await from_crowd.follow(services, exchange, search, found, leader):
                        continue
                    return
                except UnreadableBodyError as error:
                    if exchange.status:
                        exchange.cut_short(error.timed_out)
                        return
                    search.note_unreadable(error)
