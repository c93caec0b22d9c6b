"""Sends reads to a thread together, since the trip costs more than a read."""

import asyncio
from collections.abc import Callable, Sequence
from functools import partial
from typing import Any

Query = Callable[[], object]
Results = asyncio.Future[list[object]]


class Reads:
    def __init__(self, start: Callable[[Sequence[Query]], Results]) -> None:
        self._start = start
        self._loop = asyncio.get_running_loop()
        self._queries: list[Query] = []
        self._outcomes: list[asyncio.Future[Any]] = []

    def add(self, query: Query) -> asyncio.Future[Any]:
        if not self._queries:
            self._loop.call_soon(self.send)
        self._queries.append(query)
        self._outcomes.append(outcome := self._loop.create_future())
        return outcome

    def send(self) -> None:
        queries, outcomes, self._queries, self._outcomes = self._queries, self._outcomes, [], []
        if queries:
            self._start(queries).add_done_callback(partial(_hand_out, outcomes))


def _hand_out(outcomes: Sequence[asyncio.Future[Any]], job: Results) -> None:
    error = job.exception()
    results = [error] * len(outcomes) if error else job.result()
    for outcome, result in zip(outcomes, results, strict=True):
        if not outcome.done():
            outcome.set_exception(error) if error else outcome.set_result(result)
