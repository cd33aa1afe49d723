"""Notices of dates that are well written but cannot be right, as when the year is mistyped."""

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
    """Say whether the instant is too far ahead for a time zone to explain it."""
    return at is not None and at > now + _LEEWAY


def odd_date_notices(people: Sequence[PersonDates], now: datetime) -> Iterator[str]:
    yield from odd_outcome_date_notices(people, now)
    yield from _early_enrolment_notices(people)


def odd_outcome_date_notices(people: Sequence[PersonDates], now: datetime) -> Iterator[str]:
    yield from _future_date_notices(people, now)
    yield from early_outcome_notices(people)


def _future_date_notices(people: Sequence[PersonDates], now: datetime) -> Iterator[str]:
    rows = []
    for row, enrolled_at, observed_at in people:
        if in_future(enrolled_at, now) or in_future(observed_at, now):
            rows.append(row)
    if rows:
        yield _notice("a date in the future", rows)


def early_outcome_notices(people: Sequence[PersonDates]) -> Iterator[str]:
    rows = []
    for row, enrolled_at, observed_at in people:
        if enrolled_at and observed_at and observed_at + _LEEWAY < enrolled_at:
            rows.append(row)
    if rows:
        yield _notice("an outcome dated before the enrolment", rows)


def _early_enrolment_notices(people: Sequence[PersonDates]) -> Iterator[str]:
    enrolments = ((person.enrolled_at, person.row) for person in people if person.enrolled_at)
    earliest = nsmallest(2, enrolments)
    if len(earliest) < 2:
        return
    first_enrolment, first_row = earliest[0]
    second_enrolment, _ = earliest[1]
    if second_enrolment - first_enrolment > _MOST_OF_A_YEAR:
        yield _notice("an enrolment long before all the others", [first_row])


def _notice(oddity: str, rows: Sequence[int]) -> str:
    return f"Rows with {oddity}: {row_list(rows)}. Check the year, and the order of the parts."
