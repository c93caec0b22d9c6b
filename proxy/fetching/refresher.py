"""Revalidates in the background, for stale-while-revalidate (RFC 5861 3)."""

import asyncio
import logging
from contextlib import suppress

from proxy.caching.collapsing import crowd_of
from proxy.caching.decision import STALE
from proxy.caching.validation import refresh_request
from proxy.fetching.fetch import Fetch
from proxy.fetching.services import Services
from proxy.message.request import Request
from proxy.store.entry import Entry
from proxy.upstream.errors import DestinationDeniedError, UpstreamError

MAX_REFRESHES = 256

logger = logging.getLogger(__name__)


class Refresher:
    def __init__(self, services: Services) -> None:
        self._services = services
        self._running: dict[bytes, asyncio.Task[None]] = {}

    def refresh(self, request: Request, entry: Entry, guarded: bool) -> None:
        """Does nothing if one is under way, or too many are: a later request will ask again."""
        if entry.key not in self._running and len(self._running) < MAX_REFRESHES:
            work = self._run(refresh_request(request), entry, guarded)
            self._running[entry.key] = asyncio.create_task(work)

    async def close(self) -> None:
        tasks = list(self._running.values())
        for task in tasks:
            task.cancel()
        await asyncio.gather(*tasks, return_exceptions=True)

    async def _run(self, request: Request, entry: Entry, guarded: bool) -> None:
        crowd = crowd_of(request, STALE, entry.response, entry.response.vary, guarded)
        try:
            growing = self._services.store.growing(entry.url)
            if self._services.flights.find(crowd) or entry.key in (other.key for other in growing):
                return
            with (
                suppress(UpstreamError, DestinationDeniedError),
                Fetch(self._services, request, entry, guarded) as fetch,
            ):
                reply = await fetch.start(crowd)
                if fetch.intake.shared is not None and not reply.finished:
                    await fetch.download()
        except Exception:
            logger.exception("unexpected error while refreshing a response")
        finally:
            del self._running[entry.key]
