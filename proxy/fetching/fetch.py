"""One trip to the origin, whether or not a client waits. It alone holds that trip's state.

Until the response's head has come it is in flight, and other requests may follow it. Then its
intake says what becomes of the response. A body that is being stored is then its download.
"""

import asyncio
import logging
from collections.abc import Coroutine, Hashable
from contextlib import suppress
from typing import Any, Self

from proxy.caching import validation
from proxy.caching.answer import covers
from proxy.caching.decision import OUTAGE_STATUSES, REUSING_METHODS, may_stand_in
from proxy.caching.storability import Refusal, Timing
from proxy.caching.versions import Version
from proxy.fetching.checking import portals
from proxy.fetching.downloads import Download
from proxy.fetching.errand import Errand
from proxy.fetching.intake import Intake
from proxy.fetching.joining import MisfitError, confirm_gap
from proxy.fetching.redirects import send_following
from proxy.fetching.services import Services
from proxy.message.dates import format_date
from proxy.message.request import Request
from proxy.store.entry import Entry, gaps_for
from proxy.store.fill import Declined
from proxy.store.partial.run import Run
from proxy.upstream.errors import Cause, DestinationDeniedError, UpstreamError
from proxy.upstream.logins import Login
from proxy.upstream.reply import OnInterim, Reply
from proxy.upstream.upload import BodySource

# These say little about the next response to the same request.
_PASSING_STATUSES = frozenset({304, 408, 429, *range(500, 600)})
_EXPECTED = (UpstreamError, DestinationDeniedError, MisfitError)

logger = logging.getLogger(__name__)


class Fetch:
    """A context manager. `entry` is the stored response to revalidate, if there is one."""

    number = followers = 0
    status: int | None = None
    error: UpstreamError | None = None
    """What ended the flight, if no response did."""
    validated: Entry | None = None
    """After a 304, the entry with the new fields."""
    masks_error = False
    """Whether the entry is to be served in place of the origin's error response."""
    has_spare = False
    """Whether its client has a copy to use in an outage, perhaps of another variant."""
    _reply: Reply | None = None
    _landed: asyncio.Event | None = None
    _download: Download | None = None
    _is_alone = False

    def __init__(
        self,
        services: Services,
        request: Request,
        entry: Entry | None,
        guarded: bool,
        login: Login | None = None,
    ) -> None:
        self.request = request
        self.intake = Intake(services, request, entry)
        self._services, self._guarded, self._login = services, guarded, login

    def __enter__(self) -> Self:
        return self

    def __exit__(self, kind: object, error: BaseException | None, traceback: object) -> None:
        if not self._is_alone:
            self._close(error)

    @property
    def is_uncacheable(self) -> bool:
        """Whether the same request would probably not be stored the next time either."""
        why = self.intake.not_stored
        lasting = isinstance(why, Refusal) or why in (Declined.TOO_LARGE, Declined.DISK_FULL)
        return lasting and (self.validated is not None or self.status not in _PASSING_STATUSES)

    def is_followed(self) -> bool:
        return self.followers > 0

    async def start(
        self,
        crowd: Hashable | None,
        body: BodySource | None = None,
        on_interim: OnInterim | None = None,
    ) -> Reply:
        """If the reply is then unfinished and the intake has shared it, `download` its body."""
        request, intake, flights = self.request, self.intake, self._services.flights
        self.number = flights.take_off(crowd, self)
        try:
            if intake.old is not None and intake.old.response.has_validator:
                reply = await self._validate(intake.old, on_interim)
            else:
                reply = await self._send(request, body, on_interim)
            if self.validated is None:
                self.masks_error = intake.old is not None and self.stands_in(request, intake.old)
                self.masks_error |= self.has_spare and self.status in OUTAGE_STATUSES
                if not (self.masks_error or (self.has_spare and await self._keeps_spare(reply))):
                    await intake.take(reply)
            return reply
        except UpstreamError as error:
            self.error = error.copy()
            raise
        finally:
            if self._landed is not None:
                self._landed.set()
            if crowd is not None:
                flights.land(crowd, self)

    async def start_within(self, seconds: float, crowd: Hashable | None) -> Reply | None:
        """None if the origin takes longer. It then goes on alone, and stores what comes."""
        self.has_spare = True
        began, starting = self._services.outages.now(), asyncio.create_task(self.start(crowd))
        starting.add_done_callback(lambda task: task.cancelled() or task.exception())
        try:
            await asyncio.wait([starting], timeout=seconds)
            if not starting.done() and self.status is not None:
                await asyncio.wait([starting])
            return starting.result() if starting.done() else None
        finally:
            if not starting.done():
                self._go_on_late(starting, began)
            del starting  # Its failure will hold this frame.

    async def follow(self, deadline: float) -> bool:
        """Wait for the end of the flight. False if the deadline came first."""
        recorder = self._services.recorder
        # Most flights have no follower, so the first one makes this.
        self._landed = self._landed or asyncio.Event()
        self.followers += 1
        self.intake.fill.in_demand = True
        recorder.waiting_requests += 1
        try:
            with suppress(TimeoutError):
                async with asyncio.timeout_at(deadline):
                    await self._landed.wait()
        finally:
            self.followers -= 1
            recorder.waiting_requests -= 1
        return self._landed.is_set()

    def stands_in(self, request: Request, entry: Entry) -> bool:
        """Whether the entry may replace the response that came, or the lack of one."""
        now, max_stale = self._services.clock(), self._services.settings.max_stale
        is_allowed = may_stand_in(request, entry.response, self.status, now, max_stale)
        return is_allowed and not gaps_for(entry, request, now)

    async def download(self) -> None:
        reply, intake = self._reply, self.intake
        assert reply is not None
        while not reply.finished and await intake.wants_more():
            await intake.add(reply, await reply.read(intake.is_being_stored))

    def download_in_background(self) -> None:
        """The first reader must be open already. Leaving the context then closes nothing."""
        self._go_on_alone(self.download())

    def fill_gap(self, entry: Entry, run: Run, version: Version) -> None:
        """In place of all the rest, for a run that has its first follower."""

        async def fill() -> None:
            services, request = self._services, self.request
            reply = await self._send(request, None, None)
            confirm_gap(services, request, reply, self.intake.timing, entry, run, version)
            await self.download()

        self.intake.run = run
        self._go_on_alone(fill())

    def _go_on_alone(self, work: Coroutine[Any, Any, None]) -> None:
        self._hand_over(work)
        self.intake.arriving.on_readers_changed = self._readers_changed

    def _go_on_late(self, starting: asyncio.Task[Reply], began: float) -> None:
        async def finish() -> None:
            await starting
            if self.validated is None and self.intake.shared is not None:
                await self.download()

        late = self._hand_over(finish())
        late.add_done_callback(lambda _: starting.cancel())
        self._services.downloads.abandon(late)
        self._services.outages.note_late(self.request, late, began)

    def _hand_over(self, work: Coroutine[Any, Any, None]) -> Download:
        self._download, self._is_alone = self._services.downloads.start(work), True
        self._download.add_done_callback(self._download_ended)
        return self._download

    async def _keeps_spare(self, reply: Reply) -> bool:
        """Whether the reply may be a portal's. If it surely is, that counts as no answer."""
        request, old = self.request, self.intake.old.response if self.intake.old else None
        if request.treatment is None or not request.treatment.verify:
            return False
        # Until it is known to be an answer, the wait for it is the short one.
        self.status = None
        if await portals.is_stray_page(request, old, reply):
            raise UpstreamError(Cause.BAD_RESPONSE, "sent a web page in place of a package's file")
        self.status = reply.response.status
        if portals.is_doubtful(request, old, reply.response):
            self.intake.not_stored = Refusal.STATUS
        return self.intake.not_stored is not None

    async def _validate(self, entry: Entry, on_interim: OnInterim | None) -> Reply:
        request, intake = self.request, self.intake
        conditional = validation.conditional_request(request, entry.response)
        reply = await self._send(conditional, None, on_interim)
        if reply.response.status != 304:
            return reply
        if validation.confirms(reply.response, entry.response):
            updated = await intake.freshen(entry, reply)
            # With new fields, an If-Range that matched a stored part may no longer do so.
            if covers(request, updated.response, intake.timing.response_time):
                self.validated = updated
                return reply
        # This 304 leaves the client's question open.
        reply.close()
        intake.start_afresh()
        return await self._send(request, None, on_interim)

    async def _send(
        self, request: Request, body: BodySource | None, on_interim: OnInterim | None
    ) -> Reply:
        services, guarded, login = self._services, self._guarded, self._login
        request_time, self.status = services.clock(), None
        treatment = request.treatment
        follows = treatment and treatment.follow_redirects
        began = services.outages.now() if treatment and treatment.max_stale else None
        if treatment and isinstance(treatment, Errand):
            reply = await treatment.send(request)
        elif (
            follows and request.method in REUSING_METHODS and not (body or request.upgrade or login)
        ):
            reply = await send_following(services, request, guarded, on_interim)
        else:
            reply = await services.upstream.send(request, guarded, body, on_interim, login)
        self._reply, response, now = reply, reply.response, services.clock()
        self.status, self.intake.timing = response.status, Timing(request_time, now)
        if began is not None:
            services.outages.note_answer(request, response.status, began)
        if b"date" not in response.headers.values:
            response.headers = response.headers.plus((b"Date", format_date(now)))
        return reply

    def _readers_changed(self) -> None:
        download, intake = self._download, self.intake
        assert download is not None
        if intake.arriving.has_readers:
            self._services.downloads.reprieve(download)
        elif intake.is_being_stored:
            self._services.downloads.abandon(download)
        else:
            download.cancel()

    def _download_ended(self, download: Download) -> None:
        error = None if download.cancelled() else download.exception()
        if error is not None and not isinstance(error, _EXPECTED):
            logger.error("unexpected error while storing a response", exc_info=error)
        self._close(error and error.with_traceback(None))
        # A task that did not end well keeps its frames, and they this fetch.
        self._download = None

    def _close(self, error: BaseException | None) -> None:
        failure = error if isinstance(error, UpstreamError) else None
        self.intake.close(error)
        if self._reply is not None:
            self._reply.close()
        treatment = self.request.treatment
        if (
            treatment
            and treatment.verify
            and self.status
            and (self.intake.shared or self.intake.run)
        ):
            self._services.checker.note_fetch(self.request, self.status)
        if treatment and isinstance(treatment, Errand):
            treatment.ended()
        if failure is not None:
            self._services.recorder.upstream_errors[failure.cause] += 1
