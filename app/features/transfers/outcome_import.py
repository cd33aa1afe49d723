"""Importing a file of outcomes. Only what is new is stored, and nothing if any row is wrong."""

from collections.abc import Iterator
from dataclasses import replace

from app.common.blinding import NOTHING, Visibility, shows
from app.common.errors import Mistake, refuse_mistakes
from app.common.requests.text import fold
from app.features.transfers.follow_up_import import reconcile_follow_up
from app.features.transfers.outcome_review import review_notices, review_rows
from app.features.transfers.schemas import OutcomeImport, OutcomeImportOptions
from app.formats.cells.mistakes import mistake_in_cell, row_list
from app.formats.trial_files.far_outcomes import far_row_notices
from app.formats.trial_files.outcomes import (
    OutcomeFile,
    Reconciled,
    read_outcomes,
    reconcile,
    value_as_cell,
)
from app.formats.trial_files.table.columns import ID, VALUE
from app.storage.ledger.context import TrialContext
from app.storage.ledger.view import TrialView
from app.trial.changes.outcomes import OutcomeCorrected, OutcomeRecorded
from app.trial.outcome_checks import duplicate_mistake, superseded_mistake, was_superseded
from app.trial.person import Person
from app.trial.trail.chain import digest


def import_outcomes(
    context: TrialContext, data: bytes, options: OutcomeImportOptions
) -> OutcomeImport:
    with context.read() as view:
        design = view.state.design
        may_see_arms = shows(view.visibility, "arm")
    # Reading the file is the slow part, so it is done before the trial's lock is taken.
    file = read_outcomes(data, design, options, read_arms=may_see_arms)

    # The answer tells whether the file's arms are right, even when it is a refusal. So the read is
    # logged first, whether or not this is a dry run.
    has_arms = any(entry.arm is not None for entry in file.entries)
    revealed = Visibility.ARMS if has_arms else NOTHING
    with context.long_read("arms, compared with a file's", revealed) as view:
        reconciled = _reconcile_with_trial(view, file) if options.dry_run else None
    if reconciled is None:
        reason = f"Imported from the file with SHA-256 {digest(data)}."
        reconciled = context.database.right_of_way.giving_way(lambda: _store(context, file, reason))

    notices = [*reconciled.notices, *review_notices(reconciled)]
    rows = review_rows(file, reconciled)
    if reconciled.new and view.state.takes_late_outcomes:
        notices.append("These outcomes are late: they are kept, but are not in the report.")
    return OutcomeImport(
        recorded=len(reconciled.new),
        unchanged=reconciled.unchanged,
        dates_added=len(reconciled.newly_dated),
        skipped=file.skipped,
        dry_run=options.dry_run,
        notices=notices,
        columns=file.columns,
        rows=rows,
        rows_not_shown=len(file.entries) - len(rows),
    )


def _store(context: TrialContext, file: OutcomeFile, reason: str) -> Reconciled[Person]:
    """Record the file's new outcomes, and add the dates that stored outcomes lack."""
    with context.change() as ledger:
        reconciled = _reconcile_with_trial(ledger, file)
        ledger.record_outcomes(
            OutcomeRecorded(
                outcome.person, outcome.value, outcome.observed, days=outcome.days, reason=reason
            )
            for outcome in reconciled.new
        )
        date_reason = f"The outcome had no date, and a later file gave it. {reason}"
        for dated in reconciled.newly_dated:
            ledger.apply(
                OutcomeCorrected(dated.person, dated.value, dated.observed, reason=date_reason)
            )
        return reconciled


def _reconcile_with_trial(view: TrialView, file: OutcomeFile) -> Reconciled[Person]:
    """Find what the file adds to the trial, or refuse it with its mistakes."""
    enrolled = {fold(person.id): person for person in view.people.at_own_sites()}
    where = "" if view.caller.sites is None else " at your sites"
    if file.kind.is_followed:
        reconciled = reconcile_follow_up(view.state, file, enrolled, where)
    else:
        reconciled = reconcile(file, enrolled, where)
    refuse_mistakes(_new_outcome_mistakes(view, file, reconciled))
    if file.kind.can_be_far:
        stored_values = [person.value for person in enrolled.values() if person.value is not None]
        new_value_by_row = {outcome.row: outcome.value for outcome in reconciled.new}
        reconciled.notices.extend(far_row_notices(new_value_by_row, stored_values))
    if view.state.status == "complete":
        return _without_locked_dates(reconciled)
    return reconciled


def _without_locked_dates(reconciled: Reconciled[Person]) -> Reconciled[Person]:
    """Leave out the dates that a complete trial cannot take: only its late outcomes can change."""
    locked_rows = [dated.row for dated in reconciled.newly_dated if not dated.person.late]
    if not locked_rows:
        return reconciled
    notice = f"Rows whose dates were not added, as the trial is complete: {row_list(locked_rows)}."
    late = [dated for dated in reconciled.newly_dated if dated.person.late]
    return replace(reconciled, newly_dated=late, notices=[*reconciled.notices, notice])


def _new_outcome_mistakes(
    view: TrialView, file: OutcomeFile, reconciled: Reconciled[Person]
) -> Iterator[Mistake]:
    """Give a mistake for each outcome of a duplicate, and each that has been retracted before."""
    for outcome in reconciled.new:
        person = outcome.person
        if duplicate := duplicate_mistake(view, person):
            yield mistake_in_cell(outcome.row, file.headings[ID], person.id, duplicate)
        elif was_superseded(person, outcome.value, outcome.days):
            value = value_as_cell(file.kind, outcome.value)
            yield mistake_in_cell(
                outcome.row, file.headings[VALUE], value, superseded_mistake(person)
            )
