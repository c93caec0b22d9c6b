"""The index as the event loop sees it.

Changes are queued and written together. One thread does all the work in order, so a read sees
every change made before it.
"""

import asyncio
import logging
import sqlite3
from collections import deque
from collections.abc import Callable, Sequence
from functools import partial
from typing import Any, NamedTuple, Protocol, TypeVar

from proxy.store.disk.changes import Change, Row, payload_size
from proxy.store.disk.database import Database, is_damage
from proxy.store.disk.folder import Folder
from proxy.store.files import Workers, outcome_of
from proxy.store.health import DiskHealth, Fault, reason_of
from proxy.store.keys import URL_KEY_SIZE

T = TypeVar("T")

WRITE_DELAY = 0.05
MAX_UNWRITTEN_BYTES = 4 * 1024 * 1024
WRITE_EARLY_BYTES = MAX_UNWRITTEN_BYTES // 8
_BYTES_OF_A_CHANGE = 256

logger = logging.getLogger(__name__)


class IndexUnavailableError(Exception):
    """It has been reported already."""


class Listener(Protocol):
    def files_unused(self, names: set[str]) -> None: ...

    def rows_lost(self, keys: Sequence[bytes]) -> None: ...

    def index_replaced(self, spared: set[bytes]) -> None:
        """The new one is empty, but for the changes to the URLs with these keys."""


class _Failure(NamedTuple):
    error: Exception
    set_aside_as: object = None


class Index:
    listener: Listener

    def __init__(self, database: Database, folder: Folder, health: DiskHealth) -> None:
        self._database, self._folder = database, folder
        self._health = health
        self._loop = asyncio.get_running_loop()
        self._thread = Workers(1, "index")
        self._queued: list[Change] = []
        self._unwritten_bytes = self._queued_bytes = 0
        # The keys of the URLs in each batch that is not yet written. The last is still open.
        self._unwritten_urls: deque[set[bytes]] = deque([set()])
        self._reads: list[tuple[Callable[[], object], asyncio.Future[Any]]] = []
        self._timer: asyncio.TimerHandle | None = None
        self._last_write: asyncio.Future[_Failure | bool] | None = None

    async def open(self) -> None:
        """Raises IndexUnavailableError or FolderRefusedError."""
        for _ in range(2):
            failure = await self._thread.run(self._attempt, self._database.connect)
            if not isinstance(failure, _Failure):
                return
            if failure.set_aside_as is None:
                break
            self._warn_of_damage(failure)
        raise IndexUnavailableError(reason_of(failure.error))

    async def close(self) -> None:
        self._start_reads()
        # A failed write queues removals, so it takes a second round to leave none behind.
        await self.flush()
        await self.flush()
        self._thread.start(self._attempt, self._database.close)
        await self._thread.close()

    def change(self, change: Change) -> None:
        size = _BYTES_OF_A_CHANGE + payload_size(change)
        self._queued.append(change)
        self._unwritten_urls[-1].add(change.key[:URL_KEY_SIZE])
        self._queued_bytes += size
        self._unwritten_bytes += size
        if self._timer is None:
            self._timer = self._loop.call_later(WRITE_DELAY, self._write_queued)
        if self._queued_bytes - size <= WRITE_EARLY_BYTES < self._queued_bytes:
            # Not at once: the caller's next change may give a removed row's file to another.
            self._timer.cancel()
            self._timer = self._loop.call_later(0, self._write_queued)

    @property
    def is_behind(self) -> bool:
        return self._unwritten_bytes > MAX_UNWRITTEN_BYTES

    def has_unwritten(self, url_key: bytes) -> bool:
        return any(url_key in urls for urls in self._unwritten_urls)

    async def catch_up(self) -> None:
        """Whoever makes changes calls this, which bounds the queue."""
        if self.is_behind:
            await self.flush()

    async def check_for_deletion(self) -> None:
        """Every write does so too."""
        self._write_queued()
        await self.flush()

    async def give_back_space(self) -> None:
        """The file shrinks only when the write-ahead log is copied into it."""
        await self._thread.run(self._database.checkpoint)

    async def flush(self) -> None:
        if self._queued:
            self._write_queued()
        if self._last_write is not None:
            await outcome_of(self._last_write)

    async def read(self, query: Callable[[Database], T], url_key: bytes | None = None) -> T:
        """Give `url_key` if no other URL's changes matter to it. Raises IndexUnavailableError."""
        if self._queued and (url_key is None or url_key in self._unwritten_urls[-1]):
            self._write_queued()
        if not self._reads:
            self._loop.call_soon(self._start_reads)
        outcome: asyncio.Future[T | _Failure] = self._loop.create_future()
        self._reads.append((partial(query, self._database), outcome))
        if isinstance(result := await outcome, _Failure):
            raise IndexUnavailableError
        return result

    def _start_reads(self) -> None:
        """Together, since a trip to the thread costs more than a read."""
        reads, self._reads = self._reads, []
        if reads:
            job = self._thread.start(self._attempt_reads, [query for query, _ in reads])
            job.add_done_callback(partial(self._after_reads, [outcome for _, outcome in reads]))

    def _attempt_reads(self, queries: Sequence[Callable[[], object]]) -> list[object]:
        with self._database.reading():
            return list(map(self._attempt, queries))

    def _attempt(self, work: Callable[[], T]) -> T | _Failure:
        """On the thread, so that no later job finds an index that is known to be damaged."""
        try:
            return work()
        except (sqlite3.Error, OSError) as error:
            try:
                return _Failure(error, self._database.set_aside() if is_damage(error) else None)
            except OSError as second_error:
                return _Failure(second_error)

    def _write_queued(self) -> None:
        if self._timer is not None:
            self._timer.cancel()
        changes, size = self._queued, self._queued_bytes
        self._queued, self._queued_bytes, self._timer = [], 0, None
        self._unwritten_urls.append(set())
        unused_files: set[str] = set()
        job = self._thread.start(self._attempt, partial(self._write, changes, unused_files))
        job.add_done_callback(partial(self._after_write, changes, size, unused_files))
        self._last_write = job

    def _write(self, changes: Sequence[Change], unused_files: set[str]) -> bool:
        """On the thread. True if the index had been deleted."""
        was_deleted = self._database.start_anew_if_deleted(self._folder)
        if changes:
            self._database.apply(changes, unused_files)
        return was_deleted

    def _after_write(
        self,
        changes: Sequence[Change],
        size: int,
        unused_files: set[str],
        job: asyncio.Future[_Failure | bool],
    ) -> None:
        self._unwritten_bytes -= size
        if (outcome := job.result()) is True:
            logger.warning("%s was deleted, so the store starts empty", self._database.path)
            self.listener.index_replaced(set().union(*self._unwritten_urls))
        self._unwritten_urls.popleft()
        if unused_files:
            self.listener.files_unused(unused_files)
        written = [change.key for change in changes if isinstance(change, Row)]
        if isinstance(outcome, _Failure):
            self.listener.rows_lost(written)
            self._report(outcome)
        elif written:
            self._health.write_succeeded()

    def _after_reads(
        self, outcomes: Sequence[asyncio.Future[Any]], job: asyncio.Future[list[object]]
    ) -> None:
        error = job.exception()
        results = [error] * len(outcomes) if error else job.result()
        for outcome, result in zip(outcomes, results, strict=True):
            if isinstance(result, _Failure):
                self._report(result)
            if not outcome.done():
                outcome.set_exception(error) if error else outcome.set_result(result)

    def _report(self, failure: _Failure) -> None:
        if failure.set_aside_as is None:
            self._health.disk_failed(self._database.path, failure.error)
        else:
            self._warn_of_damage(failure)
            self.listener.index_replaced(set())

    def _warn_of_damage(self, failure: _Failure) -> None:
        self._health.report(
            Fault.INDEX,
            f"the store's index is damaged ({str(failure.error)!a}), so the store starts empty. "
            f"The old index is set aside as {failure.set_aside_as}, which you may delete.",
        )
