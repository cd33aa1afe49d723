"""Importing a file of outcomes. Only what is new is stored, and nothing if any row is wrong."""

from collections.abc import Iterator, Mapping
from dataclasses import replace

from app.common.blinding import NOTHING, Visibility, shows
from app.common.errors import InvalidInput, Mistake, refuse_mistakes
from app.common.requests.text import fold
from app.features.transfers.follow_up_import import reconcile_follow_up
from app.features.transfers.outcome_review import review_notices, review_rows
from app.features.transfers.schemas import OutcomeCounts, OutcomeImport, OutcomeImportOptions
from app.formats.cells.mistakes import mistake_in_cell, refuse_in_row_order, row_list
from app.formats.trial_files.far_outcomes import far_row_notices
from app.formats.trial_files.outcome_tables import with_labels
from app.formats.trial_files.outcomes import OutcomeFile, read_outcomes
from app.formats.trial_files.reconciling import Reconciled, reconcile, value_as_cell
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

    of_comparing = {
        name: [notice for notice in one.notices if notice not in file.notices]
        for name, one in reconciled.items()
    }
    notices = [*file.notices, *with_labels(design, of_comparing), *review_notices(reconciled)]
    rows = review_rows(file, reconciled)
    counts = [
        OutcomeCounts(
            outcome=name or None,
            recorded=len(one.new),
            unchanged=one.unchanged,
            dates_added=len(one.newly_dated),
        )
        for name, one in reconciled.items()
    ]
    recorded = sum(count.recorded for count in counts)
    if recorded and view.state.takes_late_outcomes:
        notices.append("These outcomes are late: they are kept, but are not in the report.")
    return OutcomeImport(
        recorded=recorded,
        unchanged=sum(count.unchanged for count in counts),
        dates_added=sum(count.dates_added for count in counts),
        skipped=file.skipped,
        by_outcome=counts,
        dry_run=options.dry_run,
        notices=notices,
        columns=file.columns,
        rows=rows,
        rows_not_shown=len(file.entries) - len(rows),
    )


def _store(context: TrialContext, file: OutcomeFile, reason: str) -> dict[str, Reconciled[Person]]:
    """Record the file's new outcomes, and add the dates that stored outcomes lack."""
    with context.change() as ledger:
        reconciled = _reconcile_with_trial(ledger, file)
        ledger.record_outcomes(
            OutcomeRecorded(
                new.person, new.value, new.observed, days=new.days, outcome=name, reason=reason
            )
            for name, one in reconciled.items()
            for new in one.new
        )
        date_reason = f"The outcome had no date, and a later file gave it. {reason}"
        for name, one in reconciled.items():
            for dated in one.newly_dated:
                ledger.apply(
                    OutcomeCorrected(
                        dated.person, dated.value, dated.observed, outcome=name, reason=date_reason
                    )
                )
        return reconciled


def _reconcile_with_trial(view: TrialView, file: OutcomeFile) -> dict[str, Reconciled[Person]]:
    """Find what the file adds to each outcome, or refuse it with the mistakes of them all."""
    enrolled = {fold(person.id): person for person in view.people.at_own_sites()}
    reconciled = {}
    # A wrong id is found once for each outcome in its row, and is listed once.
    mistakes_by_detail: dict[str, Mistake] = {}
    for name in file.outcomes:
        try:
            reconciled[name] = _reconcile_outcome(view, file, enrolled, name)
        except InvalidInput as error:
            mistakes_by_detail |= {mistake.detail: mistake for mistake in error.mistakes}
    refuse_in_row_order(mistakes_by_detail.values())
    return reconciled


def _reconcile_outcome(
    view: TrialView, file: OutcomeFile, enrolled: Mapping[str, Person], name: str
) -> Reconciled[Person]:
    kind = file.outcomes[name].kind
    where = "" if view.caller.sites is None else " at your sites"
    if kind.is_followed:
        reconciled = reconcile_follow_up(view.state, file, enrolled, where, name)
    else:
        reconciled = reconcile(file, enrolled, where, name)
    refuse_mistakes(_new_outcome_mistakes(view, file, reconciled, name))
    if kind.can_be_far:
        stored = [person.current(name) for person in enrolled.values()]
        stored_values = [measurement.value for measurement in stored if measurement]
        new_value_by_row = {outcome.row: outcome.value for outcome in reconciled.new}
        reconciled.notices.extend(far_row_notices(new_value_by_row, stored_values))
    if view.state.status == "complete":
        return _without_locked_dates(reconciled, name)
    return reconciled


def _without_locked_dates(reconciled: Reconciled[Person], name: str) -> Reconciled[Person]:
    """Leave out the dates that a complete trial cannot take: only its late outcomes can change."""
    late = []
    locked_rows = []
    for dated in reconciled.newly_dated:
        stored = dated.person.current(name)
        if stored and stored.late:
            late.append(dated)
        else:
            locked_rows.append(dated.row)
    if not locked_rows:
        return reconciled
    notice = f"Rows whose dates were not added, as the trial is complete: {row_list(locked_rows)}."
    return replace(reconciled, newly_dated=late, notices=[*reconciled.notices, notice])


def _new_outcome_mistakes(
    view: TrialView, file: OutcomeFile, reconciled: Reconciled[Person], name: str
) -> Iterator[Mistake]:
    """Give a mistake for each outcome of a duplicate, and each that has been retracted before."""
    kind, headings = file.outcomes[name]
    for outcome in reconciled.new:
        person = outcome.person
        if duplicate := duplicate_mistake(view, person):
            yield mistake_in_cell(outcome.row, headings[ID], person.id, duplicate)
        elif was_superseded(person, outcome.value, outcome.days, name):
            value = value_as_cell(kind, outcome.value)
            yield mistake_in_cell(outcome.row, headings[VALUE], value, superseded_mistake(person))
