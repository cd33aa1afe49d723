"""Listing the outcomes that are overdue."""

from itertools import islice

from app.common import clock
from app.common.blinding import shows
from app.common.paging import Page
from app.features.progress.overdue import OutcomeDeadline
from app.features.progress.schemas import OverdueOptions, OverdueParticipant
from app.storage.ledger.context import TrialContext
from app.trial.outcome_checks import checked_outcome_name
from app.trial.person import Person


def overdue(context: TrialContext, options: OverdueOptions) -> Page[OverdueParticipant]:
    [after] = options.numbers(0)
    with context.long_read() as view:
        outcome = checked_outcome_name(view.state.design, options.outcome)
        deadline = OutcomeDeadline.of(view.state, options.due_within, clock.now(), outcome)
        # One more than a page tells whether there is a next page.
        wanted = options.limit + 1
        people = list(islice(deadline.overdue(view, after, batch=wanted), wanted))

    def show(person: Person) -> OverdueParticipant:
        last = person.current(outcome)
        return OverdueParticipant(
            id=person.id,
            site=person.current_site,
            stage=person.stage,
            enrolled_at=person.enrolled_at,
            due_by_stage=deadline.due_by_stage(person),
            due_at=deadline.due_at(person),
            followed_days=last.days if last and shows(view.visibility, "days") else None,
        )

    return options.page(people, show=show, cursor=lambda person: person.sequence)


def overdue_rule(context: TrialContext, outcome: str | None = None) -> str:
    """Say in words when this trial's outcomes are overdue."""
    with context.read() as view:
        name = checked_outcome_name(view.state.design, outcome)
        return OutcomeDeadline.of(view.state, within=None, now=clock.now(), outcome=name).meaning
