"""Open files that the event loop hands to worker threads."""

import asyncio
import os
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from queue import SimpleQueue
from threading import Thread
from typing import Any, TypeVar

T = TypeVar("T")
_Call = tuple[asyncio.Future[Any], Callable[..., Any], tuple[object, ...]]


class Workers:
    """Up to `count` threads. `run_in_executor` would add some sixty calls to each trip."""

    def __init__(self, count: int, name: str) -> None:
        self._count, self._name, self._threads = count, name, 0
        self._loop = asyncio.get_running_loop()
        self._jobs: set[asyncio.Future[Any]] = set()
        self._queue: SimpleQueue[_Call | None] = SimpleQueue()
        self._is_closed = False

    def start(self, function: Callable[..., T], *arguments: object) -> asyncio.Future[T]:
        """Await the result only through `outcome_of`: a thread cannot be cancelled."""
        if self._is_closed:
            raise RuntimeError(f"the {self._name} threads have been closed")
        if self._threads <= len(self._jobs) and self._threads < self._count:
            Thread(target=self._work, name=self._name, daemon=True).start()
            self._threads += 1
        self._jobs.add(job := self._loop.create_future())
        self._queue.put((job, function, arguments))
        return job

    async def run(self, function: Callable[..., T], *arguments: object) -> T:
        return await outcome_of(self.start(function, *arguments))

    async def idle(self) -> None:
        # What is done when a job ends may start another.
        await asyncio.sleep(0)
        while self._jobs:
            await asyncio.wait(self._jobs)
            await asyncio.sleep(0)

    async def close(self) -> None:
        await self.idle()
        self._is_closed = True
        for _ in range(self._threads):
            self._queue.put(None)

    def _work(self) -> None:
        while self._call(self._queue.get()):
            pass

    def _call(self, call: _Call | None) -> bool:
        """A function of its own, so that an idle thread holds on to no body."""
        if call is None:
            return False
        (job, function, arguments), result, failure = call, None, None
        try:
            result = function(*arguments)
        except Exception as error:
            failure = error
        with suppress(RuntimeError):  # The loop has been closed.
            self._loop.call_soon_threadsafe(self._finish, job, result, failure)
        # A failure holds this frame, which must not hold it in turn.
        del call, job, failure
        return True

    def _finish(self, job: asyncio.Future[Any], result: object, failure: Exception | None) -> None:
        self._jobs.remove(job)
        if failure is None:
            job.set_result(result)
        else:
            job.set_exception(failure)
            # Whoever was waiting for it may have left.
            job.exception()


async def give_way() -> None:
    """Between steps of long work. A loop that never idles keeps the interpreter from threads."""
    await asyncio.sleep(0.001)


async def outcome_of(job: asyncio.Future[T]) -> T:
    """Wait without passing on a cancellation. Unlike `shield`, it logs nothing after one."""
    if not job.done():
        waiter = job.get_loop().create_future()

        def wake(_: object) -> None:
            if not waiter.done():
                waiter.set_result(None)

        job.add_done_callback(wake)
        try:
            await waiter
        finally:
            job.remove_done_callback(wake)
    try:
        return job.result()
    finally:
        del job  # Its failure will hold this frame.


class OpenFile:
    """Closed only when no thread uses it, or its number could come to mean another file."""

    def __init__(self, workers: Workers, path: Path) -> None:
        self.path = path
        self._workers = workers
        self._descriptor = -1
        self._jobs = 0
        self._closed = False
        self._then_delete = False

    async def open(self, opener: Callable[[Path], int]) -> None:
        def keep_descriptor(_: int) -> None:
            self._descriptor = opener(self.path)

        await self.run(keep_descriptor)

    def start(self, function: Callable[..., T], *arguments: object) -> asyncio.Future[T]:
        """Call `function(descriptor, *arguments)` on a thread."""
        assert not self._closed
        job = self._workers.start(function, self._descriptor, *arguments)
        self._jobs += 1
        job.add_done_callback(self._finished)
        return job

    async def run(self, function: Callable[..., T], *arguments: object) -> T:
        return await outcome_of(self.start(function, *arguments))

    def close(self, delete: bool = False) -> None:
        if not self._closed:
            self._closed, self._then_delete = True, delete
            self._close_if_unused()

    def _finished(self, job: object) -> None:
        self._jobs -= 1
        self._close_if_unused()

    def _close_if_unused(self) -> None:
        if self._closed and not self._jobs and self._descriptor >= 0:
            # The last close of a deleted file frees its blocks, which can take seconds.
            self._workers.start(self._close)

    def _close(self) -> None:
        if self._then_delete:
            with suppress(OSError):
                self.path.unlink()
        os.close(self._descriptor)
