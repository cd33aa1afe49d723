"""Keeping one busy trial, or one wrong key, from using up what all callers share."""

import asyncio
import time
from collections import Counter
from collections.abc import Hashable
from weakref import WeakValueDictionary

from app.common.limits import MAX_BAD_KEYS_A_MINUTE

_AT_ONCE = 3
_ADDRESSES_TRACKED = 100_000


class ConcurrencyLimits:
    """A few requests of a lane hold threads and connections; the rest wait holding neither."""

    def __init__(self) -> None:
        self._lanes: WeakValueDictionary[Hashable, asyncio.Semaphore] = WeakValueDictionary()

    def turn(self, lane: Hashable, at_once: int = _AT_ONCE) -> asyncio.Semaphore:
        if (semaphore := self._lanes.get(lane)) is None:
            semaphore = self._lanes[lane] = asyncio.Semaphore(at_once)
        return semaphore


class BadKeys:
    """Counts the unknown keys from each address, a minute at a time."""

    def __init__(self) -> None:
        self._counts: Counter[str] = Counter()
        self._until = 0.0

    def is_one_too_many(self, address: str) -> bool:
        if time.monotonic() >= self._until or len(self._counts) > _ADDRESSES_TRACKED:
            self._counts.clear()
            self._until = time.monotonic() + 60
        self._counts[address] += 1
        return self._counts[address] > MAX_BAD_KEYS_A_MINUTE
