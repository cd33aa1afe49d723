"""What someone needs to see of a file of outcomes, to judge it before or after it is stored."""

from collections.abc import Iterator, Mapping
from datetime import UTC, date, datetime
from heapq import nsmallest
from typing import get_args

from app.common import clock
from app.common.requests.text import choices
from app.features.transfers.schemas import MAX_ROWS_SHOWN, OutcomeRow, RowResult
from app.formats.cells.dates import start_of
from app.formats.cells.odd_dates import in_future
from app.formats.trial_files.outcomes import OutcomeEntry, OutcomeFile
from app.formats.trial_files.reconciling import Reconciled
from app.stats.design.outcome import PRIMARY
from app.stats.design.record import ParticipantStatus
from app.trial.person import Person

# A new outcome of someone with one of these statuses gets a notice, with these words in it.
_STATUSES_TO_CHECK: dict[ParticipantStatus, str] = {
    "withdrawn": "have withdrawn",
    "lost_to_follow_up": "are lost to follow-up",
    "randomized_in_error": "were randomized in error",
}


def review_rows(
    file: OutcomeFile, reconciled: Mapping[str, Reconciled[Person]]
) -> list[OutcomeRow]:
    """Give the rows to show, in the file's order. Those that change something are chosen first."""
    changes: dict[tuple[str, int], RowResult] = {}
    entries_and_people = []
    for name, one in reconciled.items():
        entries_and_people += one.matches
        for outcome in one.new:
            changes[name, outcome.row] = "new"
        for outcome in one.newly_dated:
            changes[name, outcome.row] = "date_added"
    results_by_priority = get_args(RowResult)

    def result_of(entry: OutcomeEntry) -> RowResult:
        if entry.value is None:
            return "skipped"
        return changes.get((entry.outcome, entry.row), "unchanged")

    def priority(entry_and_person: tuple[OutcomeEntry, Person | None]) -> int:
        entry, _ = entry_and_person
        return results_by_priority.index(result_of(entry))

    if len(reconciled) > 1:
        # Of a long file, the first rows are shown with all their values.
        entries_and_people.sort(key=lambda entry_and_person: entry_and_person[0].row)
    shown = nsmallest(MAX_ROWS_SHOWN, entries_and_people, key=priority)
    rows = []
    for entry, person in shown:
        day = entry.observed.day if entry.observed else None
        kind = file.outcomes[entry.outcome].kind
        has_a_name = entry.outcome != PRIMARY and entry.value is not None
        rows.append(
            OutcomeRow(
                row=entry.row,
                participant=person.id if person else entry.participant,
                status=person.status if person else None,
                outcome=entry.outcome if has_a_name else None,
                value=None if entry.value is None else kind.as_given(entry.value),
                days=reconciled[entry.outcome].days_by_row.get(entry.row),
                observed_at=None if day else entry.observed_at,
                observed_on=day,
                result=result_of(entry),
            )
        )
    return sorted(rows, key=lambda row: row.row)


def review_notices(reconciled: Mapping[str, Reconciled[Person]]) -> Iterator[str]:
    """Point out what is allowed, but may be a slip: an unlikely participant or a future date."""
    new = [outcome for one in reconciled.values() for outcome in one.new]
    for status, description in _STATUSES_TO_CHECK.items():
        ids = [outcome.person.id for outcome in new if outcome.person.status == status]
        if different_ids := list(dict.fromkeys(ids)):
            yield (
                f"New outcomes of participants who {description}: {choices(different_ids)}. "
                "Check the ids, and that their data may be used."
            )
    now = clock.now()
    changed = new + [outcome for one in reconciled.values() for outcome in one.newly_dated]
    future_count = sum(_is_in_the_future(outcome.observed, now) for outcome in changed)
    if future_count:
        yield f"Outcomes dated in the future: {future_count:,}. Check the year and the order."


def _is_in_the_future(observed: datetime | date | None, now: datetime) -> bool:
    if observed is None:
        return False
    if isinstance(observed, datetime):
        return observed > now
    # East of Greenwich a day begins before it does in UTC.
    return in_future(start_of(observed, UTC), now)
