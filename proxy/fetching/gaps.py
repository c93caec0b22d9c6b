"""Reads a partial object for one request, and has its gaps fetched as they come up."""

import asyncio
from collections.abc import Sequence
from contextlib import suppress

from proxy.caching.versions import gap_request, version_of
from proxy.common.values import Hop
from proxy.fetching.fetch import Fetch
from proxy.fetching.services import Services
from proxy.message.request import Request
from proxy.store.body import Chunk, Reader, UnreadableBodyError
from proxy.store.entry import Entry
from proxy.store.partial.body import PartialBody
from proxy.store.partial.run import READ_AHEAD, WORTH_A_REQUEST, Run
from proxy.upstream.errors import UpstreamError

# Past this, a request's gaps are fetched together with the short stretches between them.
MAX_SEPARATE_GAPS = 8
# How long a run that is some way behind may take to come near, before the reader asks for itself.
SECONDS_TO_CATCH_UP = 0.5
_FURTHEST_BEHIND = 4 * READ_AHEAD


class GapError(UnreadableBodyError):
    def __init__(self, cause: BaseException | None) -> None:
        self.upstream = cause if isinstance(cause, UpstreamError) else None
        super().__init__(
            "a gap could not be filled", bool(self.upstream and self.upstream.timed_out)
        )


class GapReader(Reader):
    def __init__(self, services: Services, request: Request, guarded: bool, entry: Entry) -> None:
        assert isinstance(entry.body, PartialBody)
        self.delivered = self.fetched = 0
        """`fetched` are those of the delivered bytes that its own requests brought."""
        self.hop: Hop | None = None
        self.has_asked = self.has_waited = False
        self._services, self._request, self._guarded = services, request, guarded
        self._entry, self._body = entry, entry.body
        self._held = entry.body.reader()
        self._run: Run | None = None
        self._own: Run | None = None
        self._asked_at, self._tries = -1, 0

    def adopt(self, run: Run) -> None:
        """The run of its request's own response."""
        self._own, self.has_asked = run, True
        self._follow(run, run.start)

    async def prepare(self, wanted: Sequence[range]) -> None:
        """Until the first gap's origin has shown that it still has this version."""
        await self._held.prepare(wanted)
        for offsets in wanted:
            if gaps := self._body.held.gaps(offsets):
                await self._secure(gaps[0].start, offsets.stop)
                return

    async def read(self, start: int, stop: int) -> Chunk:
        while True:
            chunk: Chunk | None = None
            if (run := self._run) is not None:
                chunk = run.at_hand(start, stop)
                run.follow(self, start + len(chunk or b""))
            if chunk is None and (end := self._body.held.end_from(start)) > start:
                chunk = await self._held.read(start, min(end, stop))
            if chunk is not None:
                self._count(range(start, start + len(chunk)))
                return chunk
            await self._secure(start, stop)
            if (run := self._run) is not None and run.offers(start) and run.position <= start:
                await run.until_changed()

    def close(self) -> None:
        self._follow(None, 0)
        self._held.close()

    async def _secure(self, position: int, stop: int) -> None:
        """Until that byte is held, or the run that it follows is about to bring it."""
        body, is_patient = self._body, True
        while body.held.end_from(position) == position:
            run = self._run
            if run is None or not run.offers(position):
                self._check_failure(position)
                if (run := self._nearest(position, is_patient)) is None:
                    run = self._ask(position, stop)
            self._follow(run, position)
            if run.hop is None:
                await run.until_changed()
            elif run is self._own or run.is_near(position):
                return
            elif not await self._catches_up(run, position):
                is_patient = False
                self._follow(None, position)

    def _check_failure(self, position: int) -> None:
        """A run that had to wait for its followers may have been timed out by its origin."""
        run = self._run
        if self._body.is_obsolete:
            raise GapError(None)
        if run is None or run.failure is None or not run.position <= position < run.stop:
            return
        if run is self._own if run.hop is None else not run.was_paused:
            raise GapError(run.failure)

    def _nearest(self, position: int, is_patient: bool) -> Run | None:
        behind = _FURTHEST_BEHIND if is_patient else 0
        coming = [
            run
            for run in self._body.runs
            if run.offers(position)
            and (run.is_near(position) or (run.is_kept and position - run.position <= behind))
        ]
        self.has_waited |= bool(coming)
        return max(coming, key=lambda run: run.position, default=None)

    async def _catches_up(self, run: Run, position: int) -> bool:
        with suppress(TimeoutError):
            async with asyncio.timeout(SECONDS_TO_CATCH_UP):
                while run.offers(position) and not run.is_near(position):
                    await run.until_changed()
                return True
        return False

    def _ask(self, position: int, stop: int) -> Run:
        """If a range has not brought that byte, it asks for the whole."""
        tries = self._tries = self._tries + 1 if position == self._asked_at else 1
        self._asked_at = position
        services, body, entry = self._services, self._body, self._entry
        version = version_of(entry.response.headers(), body.length, services.clock())
        if version is None or tries > 2 or services.offline.on:
            raise GapError(None)
        gaps = body.held.gaps(range(position, stop))
        end = gaps[0].stop
        for gap in gaps[1:] if len(gaps) > MAX_SEPARATE_GAPS else ():
            if gap.start - end >= WORTH_A_REQUEST:
                break
            end = gap.stop
        ahead = [run.position for run in body.runs if run.is_kept and run.position > position]
        gap = range(position, min([end, *ahead]))
        is_for_whole = b"range" not in self._request.headers.values
        assembly = services.store.assemblies.resume(entry, len(gap) if is_for_whole else 0)
        self._own = run = Run(body, assembly, gap, is_for_whole)
        self.has_asked = True
        self._follow(run, position)
        request = gap_request(self._request, version, gap if tries == 1 else None)
        Fetch(services, request, None, self._guarded).fill_gap(entry, run, version)
        return run

    def _follow(self, run: Run | None, position: int) -> None:
        if self._run is not None and self._run is not run:
            self._run.leave(self)
        self._run = run
        if run is not None:
            run.follow(self, position)

    def _count(self, offsets: range) -> None:
        self.delivered += len(offsets)
        if (own := self._own) is not None:
            self.hop = own.hop or self.hop
            self.fetched += len(
                range(max(offsets.start, own.start), min(offsets.stop, own.received))
            )
