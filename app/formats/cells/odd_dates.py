"""Dates that are well written but cannot be right, as when the year is mistyped."""

from collections.abc import Iterator, Sequence
from datetime import datetime, timedelta
from heapq import nsmallest
from typing import NamedTuple

from app.formats.cells.mistakes import row_list

# A date may have no time of day, and a time may be in another zone than it was read in.
_LEEWAY = timedelta(days=1)
_MOST_OF_A_YEAR = timedelta(days=300)


class PersonDates(NamedTuple):
    row: int
    enrolled_at: datetime | None
    observed_at: datetime | None


def in_future(at: datetime | None, now: datetime) -> bool:
    return at is not None and at > now + _LEEWAY


def early_outcomes(people: Sequence[PersonDates]) -> Iterator[str]:
    rows = [row for row, start, seen in people if start and seen and seen + _LEEWAY < start]
    return _notice("an outcome dated before the enrolment", rows)


def odd_dates(people: Sequence[PersonDates], now: datetime) -> Iterator[str]:
    ahead = [row for row, start, seen in people if in_future(start, now) or in_future(seen, now)]
    yield from _notice("a date in the future", ahead)
    yield from early_outcomes(people)
    first = nsmallest(2, ((start, row) for row, start, _ in people if start))
    if len(first) == 2 and first[1][0] - first[0][0] > _MOST_OF_A_YEAR:
        yield from _notice("an enrolment long before all the others", [first[0][1]])


def _notice(what: str, rows: Sequence[int]) -> Iterator[str]:
    if rows:
        yield f"Rows with {what}: {row_list(rows)}. Check the year, and the order of the parts."
