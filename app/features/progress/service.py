"""Listing the outcomes that are overdue."""

from itertools import islice

from app.common import clock
from app.common.blinding import shows
from app.common.paging import Page
from app.features.progress.overdue import OutcomeDeadline
from app.features.progress.schemas import OverdueOptions, OverdueParticipant
from app.storage.ledger.context import TrialContext
from app.trial.person import Person


def overdue(context: TrialContext, options: OverdueOptions) -> Page[OverdueParticipant]:
    [after] = options.numbers(0)
    with context.long_read() as view:
        deadline = OutcomeDeadline.of(view, options.due_within, clock.now())
        # One more than a page tells whether there is a next page.
        wanted = options.limit + 1
        people = list(islice(deadline.overdue(view, after, batch=wanted), wanted))

    def show(person: Person) -> OverdueParticipant:
        return OverdueParticipant(
            id=person.id,
            site=person.current_site,
            stage=person.stage,
            enrolled_at=person.enrolled_at,
            due_by_stage=deadline.due_by_stage(person),
            due_at=deadline.due_at(person),
            followed_days=person.days if shows(view.visibility, "days") else None,
        )

    return options.page(people, show=show, cursor=lambda person: person.sequence)


def overdue_rule(context: TrialContext) -> str:
    """Say in words when this trial's outcomes are overdue."""
    with context.read() as view:
        return OutcomeDeadline.of(view, within=None, now=clock.now()).meaning
