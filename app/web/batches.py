"""Requests that wait for the same thing, such as a trial's lock, share the next round of work."""

import asyncio
from collections.abc import Callable, Hashable, Sequence
from typing import Generic, TypeVar

from starlette.concurrency import run_in_threadpool

Queued = TypeVar("Queued")
Answer = TypeVar("Answer")

_LARGEST = 50


class Batches(Generic[Queued, Answer]):
    """Nobody waits for company: a batch is whoever came while the one before was at work."""

    def __init__(self, work: Callable[[list[Queued]], Sequence[Answer | Exception]]) -> None:
        self._work = work
        self._waiting: dict[Hashable, list[tuple[Queued, asyncio.Future[Answer]]]] = {}
        self._draining: dict[Hashable, asyncio.Task[None]] = {}

    async def join(self, lane: Hashable, item: Queued) -> Answer:
        answer: asyncio.Future[Answer] = asyncio.get_running_loop().create_future()
        self._waiting.setdefault(lane, []).append((item, answer))
        if lane not in self._draining:
            self._draining[lane] = asyncio.create_task(self._drain(lane))
        return await answer

    async def _drain(self, lane: Hashable) -> None:
        waiting = self._waiting[lane]
        while batch := waiting[:_LARGEST]:
            del waiting[:_LARGEST]
            try:
                results = await run_in_threadpool(self._work, [item for item, _ in batch])
            except Exception as error:
                results = [error] * len(batch)
            for (_, answer), result in zip(batch, results, strict=True):
                if answer.cancelled():
                    continue
                if isinstance(result, Exception):
                    answer.set_exception(result)
                else:
                    answer.set_result(result)
        del self._waiting[lane], self._draining[lane]
