"""What someone needs to see of a file of outcomes, to judge it before or after it is stored."""

from collections.abc import Iterator
from datetime import UTC, date, datetime
from heapq import nsmallest
from typing import get_args

from app.common import clock
from app.common.requests.text import choices
from app.features.transfers.schemas import MAX_ROWS_SHOWN, OutcomeRow, RowResult
from app.formats.cells.dates import start_of
from app.formats.cells.odd_dates import in_future
from app.formats.trial_files.outcomes import OutcomeEntry, OutcomeFile, Reconciled
from app.stats.design.record import ParticipantStatus
from app.trial.person import Person

_TO_CHECK: dict[ParticipantStatus, str] = {
    "withdrawn": "have withdrawn",
    "lost_to_follow_up": "are lost to follow-up",
    "randomized_in_error": "were randomized in error",
}


def review_rows(file: OutcomeFile, found: Reconciled[Person]) -> list[OutcomeRow]:
    changed: dict[int, RowResult] = {new.row: "new" for new in found.new}
    for dated in found.newly_dated:
        changed[dated.row] = "date_added"
    by_interest = get_args(RowResult)

    def result_of(entry: OutcomeEntry) -> RowResult:
        return changed.get(entry.row, "skipped" if entry.value is None else "unchanged")

    shown = nsmallest(
        MAX_ROWS_SHOWN,
        zip(file.entries, found.people, strict=True),
        key=lambda pair: by_interest.index(result_of(pair[0])),
    )
    rows = [_row(entry, person, result_of(entry)) for entry, person in shown]
    return sorted(rows, key=lambda row: row.row)


def _row(entry: OutcomeEntry, person: Person | None, result: RowResult) -> OutcomeRow:
    day = entry.observed.day if entry.observed else None
    return OutcomeRow(
        row=entry.row,
        participant=person.id if person else entry.participant,
        status=person.status if person else None,
        value=entry.value,
        observed_at=None if day else entry.observed_at,
        observed_on=day,
        result=result,
    )


def review_notices(found: Reconciled[Person]) -> Iterator[str]:
    for status, words in _TO_CHECK.items():
        if ids := [new.person.id for new in found.new if new.person.status == status]:
            yield (
                f"New outcomes of participants who {words}: {choices(ids)}. Check the ids, and "
                "that their data may be used."
            )
    now = clock.now()
    if ahead := sum(_is_ahead(new.observed, now) for new in (*found.new, *found.newly_dated)):
        yield f"Outcomes dated in the future: {ahead:,}. Check the year and the order."


def _is_ahead(observed: datetime | date | None, now: datetime) -> bool:
    if observed is None:
        return False
    if isinstance(observed, datetime):
        return observed > now
    # East of Greenwich a day begins before it does in UTC.
    return in_future(start_of(observed, UTC), now)
