"""The index as the event loop sees it.

Changes are queued and written together. One thread works in order, so a read sees every change made
before it. A lookup that depends on no unwritten change has a second thread, which takes turns with
the first and so need not wait while that syncs the disk.
"""

import asyncio
import logging
import sqlite3
from collections import deque
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager, suppress
from functools import partial
from threading import Lock
from typing import NamedTuple, Protocol, TypeVar, cast

from proxy.store.disk.changes import Change, Row, payload_size
from proxy.store.disk.database import Database, is_damage
from proxy.store.disk.folder import Folder
from proxy.store.disk.reads import Query, Reads, Results
from proxy.store.files import Workers, outcome_of
from proxy.store.health import DiskHealth, Fault, reason_of
from proxy.store.keys import URL_KEY_SIZE

T = TypeVar("T")

WRITE_DELAY = 0.05
MAX_UNWRITTEN_BYTES = 4 * 1024 * 1024
WRITE_EARLY_BYTES = MAX_UNWRITTEN_BYTES // 8
_BYTES_OF_A_CHANGE = 256
_UNREAD = object()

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
        self._thread, self._side_thread = Workers(1, "index"), Workers(1, "lookups")
        self._reads = Reads(self._start_reads)
        self._side_reads = Reads(partial(self._side_thread.start, self._read_aside))
        self._turn = Lock()
        database.lend = self._lend
        self._has_bad_news = False
        """The loop must hear of it before it gets any read that was made after it."""
        self._queued: list[Change] = []
        self._unwritten_bytes = self._queued_bytes = 0
        # The keys of the URLs in each batch that is not yet written. The last is still open.
        self._unwritten_urls: deque[set[bytes]] = deque([set()])
        self._timer: asyncio.TimerHandle | None = None
        self._last_write: asyncio.Future[_Failure | bool] | None = None

    async def open(self) -> None:
        """Raises IndexUnavailableError or FolderRefusedError."""
        for _ in range(2):
            outcome = await outcome_of(self._start(self._database.connect))
            if not isinstance(outcome, _Failure):
                return
            if (failure := outcome).set_aside_as is None:
                break
            self._warn_of_damage(failure)
        raise IndexUnavailableError(reason_of(failure.error))

    async def close(self) -> None:
        self._side_reads.send()
        await self._side_thread.idle()
        self._reads.send()
        # A failed write queues removals, so it takes a second round to leave none behind.
        await self.flush()
        await self.flush()
        self._start(self._database.close)
        await self._side_thread.close()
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
        await outcome_of(self._start(self._database.checkpoint))

    async def flush(self) -> None:
        if self._queued:
            self._write_queued()
        if self._last_write is not None:
            await outcome_of(self._last_write)

    async def read(self, query: Callable[[Database], T], url_key: bytes | None = None) -> T:
        """Give `url_key` if no other URL's changes matter to it. Raises IndexUnavailableError."""
        work = partial(query, self._database)
        is_settled = url_key is not None and not self.has_unwritten(url_key)
        if is_settled and (result := await self._side_reads.add(work)) is not _UNREAD:
            return cast(T, result)
        if self._queued and (url_key is None or url_key in self._unwritten_urls[-1]):
            self._write_queued()
        if isinstance(result := await self._reads.add(work), _Failure):
            raise IndexUnavailableError
        return cast(T, result)

    def _start(self, work: Callable[[], T]) -> asyncio.Future[T | _Failure]:
        return self._thread.start(self._in_turn, partial(self._attempt, work))

    def _start_reads(self, queries: Sequence[Query]) -> Results:
        job = self._thread.start(self._in_turn, partial(self._attempt_reads, queries))
        job.add_done_callback(self._after_reads)
        return job

    def _in_turn(self, work: Callable[[], T]) -> T:
        with self._turn:
            # The last job's outcome is on its way to the loop.
            self._has_bad_news = False
            return work()

    @contextmanager
    def _lend(self) -> Iterator[None]:
        self._turn.release()
        try:
            yield
        finally:
            self._turn.acquire()

    def _read_aside(self, queries: Sequence[Query]) -> list[object]:
        """It leaves any trouble to the first thread."""
        with self._turn, suppress(sqlite3.Error, OSError), self._database.reading():
            if not self._has_bad_news:
                return [query() for query in queries]
        return [_UNREAD] * len(queries)

    def _attempt_reads(self, queries: Sequence[Query]) -> list[object]:
        with self._database.reading():
            return list(map(self._attempt, queries))

    def _attempt(self, work: Callable[[], T]) -> T | _Failure:
        """On the thread, so that no later job finds an index that is known to be damaged."""
        try:
            return work()
        except (sqlite3.Error, OSError) as error:
            self._has_bad_news = True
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
        job = self._start(partial(self._write, changes, unused_files))
        job.add_done_callback(partial(self._after_write, changes, size, unused_files))
        self._last_write = job

    def _write(self, changes: Sequence[Change], unused_files: set[str]) -> bool:
        """On the thread. True if the index had been deleted."""
        was_deleted = self._has_bad_news = self._database.start_anew_if_deleted(self._folder)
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

    def _after_reads(self, job: Results) -> None:
        for result in () if job.exception() else job.result():
            if isinstance(result, _Failure):
                self._report(result)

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
