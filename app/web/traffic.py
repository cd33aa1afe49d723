"""Keeping one busy trial, or one wrong key, from using up what all callers share."""

import asyncio
import time
from collections import Counter
from collections.abc import Hashable
from weakref import WeakValueDictionary

from app.common.limits import MAX_BAD_KEYS_A_MINUTE

_AT_ONCE_IN_A_LANE = 3
_ADDRESSES_TRACKED = 100_000


class ConcurrencyLimits:
    """A few requests of a lane hold threads and connections; the rest wait holding neither.

    A lane is any name for requests that queue together, such as a trial with a permission.
    """

    def __init__(self) -> None:
        # The references are weak, so a lane is forgotten once no request is in it.
        self._lanes: WeakValueDictionary[Hashable, asyncio.Semaphore] = WeakValueDictionary()

    def turn(self, lane: Hashable, at_once: int = _AT_ONCE_IN_A_LANE) -> asyncio.Semaphore:
        """Give the lane's semaphore, which a request holds while it works."""
        semaphore = self._lanes.get(lane)
        if semaphore is None:
            semaphore = asyncio.Semaphore(at_once)
            self._lanes[lane] = semaphore
        return semaphore


class BadKeyCounter:
    """It counts the unknown keys from each address, a minute at a time."""

    def __init__(self) -> None:
        self._counts: Counter[str] = Counter()
        self._minute_ends_at = 0.0

    def is_one_too_many(self, address: str) -> bool:
        """Count one more unknown key from this address, and say whether that passes the limit."""
        now = time.monotonic()
        if now >= self._minute_ends_at or len(self._counts) > _ADDRESSES_TRACKED:
            self._counts.clear()
            self._minute_ends_at = now + 60
        self._counts[address] += 1
        return self._counts[address] > MAX_BAD_KEYS_A_MINUTE
