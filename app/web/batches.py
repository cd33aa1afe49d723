"""Requests that wait for the same thing, such as a trial's lock, share the next round of work."""

import asyncio
from collections.abc import Callable, Hashable, Sequence
from typing import Generic, TypeVar

from starlette.concurrency import run_in_threadpool

Queued = TypeVar("Queued")
Answer = TypeVar("Answer")

_LARGEST_BATCH = 50


class Batches(Generic[Queued, Answer]):
    """It runs `work` in a thread, on one batch at a time in each lane.

    A lane is whatever the items wait for, such as one trial.

    Nothing waits for a batch to fill: a batch is whatever came while the one before was at work.
    `work` must give exactly one answer or exception for each item, in the order of the items.
    """

    def __init__(self, work: Callable[[list[Queued]], Sequence[Answer | Exception]]) -> None:
        self._work = work
        self._waiting: dict[Hashable, list[tuple[Queued, asyncio.Future[Answer]]]] = {}
        self._draining: dict[Hashable, asyncio.Task[None]] = {}

    async def join(self, lane: Hashable, item: Queued) -> Answer:
        """Put an item in the lane's next batch, and wait for its answer."""
        future: asyncio.Future[Answer] = asyncio.get_running_loop().create_future()
        self._waiting.setdefault(lane, []).append((item, future))
        if lane not in self._draining:
            self._draining[lane] = asyncio.create_task(self._drain(lane))
        return await future

    async def _drain(self, lane: Hashable) -> None:
        """Work through a lane until nothing waits in it, and then forget the lane."""
        waiting = self._waiting[lane]
        while waiting:
            batch = waiting[:_LARGEST_BATCH]
            del waiting[:_LARGEST_BATCH]
            results = await self._results_for([item for item, _ in batch])
            for (_, future), result in zip(batch, results, strict=True):
                _settle(future, result)
        del self._waiting[lane]
        del self._draining[lane]

    async def _results_for(self, items: list[Queued]) -> Sequence[Answer | Exception]:
        try:
            return await run_in_threadpool(self._work, items)
        except Exception as error:
            return [error for _ in items]


def _settle(future: asyncio.Future[Answer], result: Answer | Exception) -> None:
    if future.cancelled():
        return
    if isinstance(result, Exception):
        future.set_exception(result)
    else:
        future.set_result(result)
