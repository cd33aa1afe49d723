"""The made-up past of a demo: when its people come, and a clock that is set back to those times."""

import heapq
import random
from collections.abc import Iterator
from contextlib import contextmanager
from datetime import UTC, date, datetime, time, timedelta
from typing import TYPE_CHECKING

from app.cli.demo_cases import TRIAL_PATH
from app.common import clock

if TYPE_CHECKING:
    import httpx

_WORKING_DAYS_A_MONTH = 21.7
_OPENS_AT = time(8, tzinfo=UTC)
_OPEN_HOURS = 8
_FRIDAY = 4
# The first people come more slowly, while the sites get going.
_SLOW_SHARE = 0.15
_PACE_AT_FIRST = 0.4
_WEEKLY_GAMMA_SHAPE = 8


def enrolment_times(people: int, *, per_month: float, last_day: date) -> list[datetime]:
    """Draw times in working hours, in order, with busy weeks and quiet ones."""
    times: list[datetime] = []
    day = last_day
    busyness = 1.0
    while len(times) < people:
        if day.weekday() == _FRIDAY:
            busyness = random.gammavariate(_WEEKLY_GAMMA_SHAPE, 1 / _WEEKLY_GAMMA_SHAPE)
        # The days are drawn from the last to the first, so those still to be drawn came earlier.
        share_before = 1 - len(times) / people
        speed = min(_PACE_AT_FIRST + (1 - _PACE_AT_FIRST) * share_before / _SLOW_SHARE, 1)
        per_hour = busyness * speed * per_month / _WORKING_DAYS_A_MONTH / _OPEN_HOURS
        hours = random.expovariate(per_hour)
        while day.weekday() <= _FRIDAY and hours < _OPEN_HOURS:
            times.append(datetime.combine(day, _OPENS_AT) + timedelta(hours=hours))
            hours += random.expovariate(per_hour)
        day -= timedelta(days=1)
    return sorted(times)[-people:]


class Past:
    """This clock moves only forward, and records each awaited outcome as its time comes."""

    def __init__(self, client: "httpx.Client", start: datetime) -> None:
        self._client = client
        self._now = start
        self._awaited: list[tuple[datetime, str, float]] = []

    def now(self) -> datetime:
        return self._now

    def await_outcome(self, participant_id: str, value: float, comes_at: datetime) -> None:
        heapq.heappush(self._awaited, (comes_at, participant_id, value))

    def go_to(self, moment: datetime) -> None:
        while self._awaited and self._awaited[0][0] <= moment:
            self._now, participant_id, value = heapq.heappop(self._awaited)
            outcome = {"participant": participant_id, "value": value}
            self._client.post(f"{TRIAL_PATH}/outcomes", json=outcome)
        self._now = moment


@contextmanager
def living_in_the_past(client: "httpx.Client", start: datetime) -> Iterator[Past]:
    """Set this process's clock back while the block lasts.

    The demo's throwaway service runs in this process, and so reads that clock. No request or
    setting leads here, so nobody can do the same to a real service.
    """
    past = Past(client, start)
    real_now = clock.now
    clock.now = past.now
    try:
        yield past
    finally:
        clock.now = real_now
