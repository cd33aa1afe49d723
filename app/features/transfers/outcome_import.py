"""Outcomes in bulk: all or nothing, and only what is new."""

from collections.abc import Iterator
from dataclasses import replace

from app.common.blinding import NOTHING, Visibility, shows
from app.common.errors import Mistake, refuse_mistakes
from app.common.requests.text import fold
from app.features.transfers.outcome_review import review_notices, review_rows
from app.features.transfers.schemas import OutcomeImport, OutcomeImportOptions
from app.formats.cells.mistakes import in_cell, row_list
from app.formats.trial_files.far_outcomes import far_row_notices
from app.formats.trial_files.outcomes import OutcomeFile, Reconciled, read_outcomes, reconcile
from app.formats.trial_files.table.columns import ID, VALUE
from app.storage.ledger.context import TrialContext
from app.storage.ledger.view import TrialView
from app.trial.changes.outcomes import OutcomeCorrected, OutcomeRecorded
from app.trial.outcome_checks import duplicate_mistake, retracted_mistake, was_superseded
from app.trial.person import Person
from app.trial.trail.chain import digest


def import_outcomes(
    context: TrialContext, data: bytes, options: OutcomeImportOptions
) -> OutcomeImport:
    with context.read() as view:
        design, read_arms = view.state.design, shows(view.visibility, "arm")
    # The slow part, done before the trial's lock is taken.
    file = read_outcomes(data, design, options, read_arms=read_arms)
    # The answer tells whether the file's arms are right, even when it is a refusal.
    told = Visibility.ARMS if any(entry.arm is not None for entry in file.entries) else NOTHING
    with context.long_read("arms, compared with a file's", told) as view:
        found = _compare(view, file) if options.dry_run else None
    if found is None:
        reason = f"Imported from the file with SHA-256 {digest(data)}."
        found = context.database.right_of_way.giving_way(lambda: _store(context, file, reason))

    notices = [*found.notices, *review_notices(found)]
    rows = review_rows(file, found)
    if found.new and view.state.takes_late_outcomes:
        notices.append("These outcomes are late: they are kept, but are not in the report.")
    return OutcomeImport(
        recorded=len(found.new),
        unchanged=found.unchanged,
        dates_added=len(found.newly_dated),
        skipped=file.skipped,
        dry_run=options.dry_run,
        notices=notices,
        columns=file.columns,
        rows=rows,
        rows_not_shown=len(file.entries) - len(rows),
    )


def _store(context: TrialContext, file: OutcomeFile, reason: str) -> Reconciled[Person]:
    with context.change() as ledger:
        found = _compare(ledger, file)
        ledger.record_outcomes(
            OutcomeRecorded(new.person, new.value, new.observed, reason=reason) for new in found.new
        )
        why = f"The outcome had no date, and a later file gave it. {reason}"
        for dated in found.newly_dated:
            ledger.apply(OutcomeCorrected(dated.person, dated.value, dated.observed, reason=why))
        return found


def _compare(view: TrialView, file: OutcomeFile) -> Reconciled[Person]:
    enrolled = {fold(person.id): person for person in view.people.at_own_sites()}
    found = reconcile(file, enrolled, "" if view.caller.sites is None else " at your sites")
    refuse_mistakes(_mistakes(view, file, found))
    if view.state.design.outcome.kind.has_scale:
        stored = [person.value for person in enrolled.values() if person.value is not None]
        found.notices.extend(far_row_notices({new.row: new.value for new in found.new}, stored))
    return _without_locked_dates(found) if view.state.status == "complete" else found


def _without_locked_dates(found: Reconciled[Person]) -> Reconciled[Person]:
    """Once a trial is complete, only its late outcomes can be corrected."""
    locked = [dated.row for dated in found.newly_dated if not dated.person.late]
    if not locked:
        return found
    notice = f"Rows whose dates were not added, as the trial is complete: {row_list(locked)}."
    late = [dated for dated in found.newly_dated if dated.person.late]
    return replace(found, newly_dated=late, notices=[*found.notices, notice])


def _mistakes(view: TrialView, file: OutcomeFile, found: Reconciled[Person]) -> Iterator[Mistake]:
    for new in found.new:
        person = new.person
        if duplicate := duplicate_mistake(view, person):
            yield in_cell(new.row, file.headings[ID], person.id, duplicate)
        elif was_superseded(person, new.value):
            value = f"{new.value:.15g}"
            yield in_cell(new.row, file.headings[VALUE], value, retracted_mistake(person))
