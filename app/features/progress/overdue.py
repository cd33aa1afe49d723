"""When an outcome is overdue. Both arms count together, so the rule tells nothing of either."""

from collections.abc import Iterator
from dataclasses import dataclass
from datetime import datetime, timedelta
from itertools import accumulate
from typing import Literal, Self

from app.common.wording import counted
from app.storage.ledger.view import TrialView
from app.trial.person import Person
from app.trial.state import TrialState

OutcomeProgress = Literal["received", "not_yet_due", "overdue", "not_expected"]

_NOT_EXPECTED = ("withdrawn", "lost_to_follow_up", "randomized_in_error", "duplicate")


@dataclass(frozen=True)
class Deadline:
    state: TrialState
    within: int
    source: str
    now: datetime
    days: int | None = None
    """If set, it is these that count, and not the stages."""

    @classmethod
    def of(cls, view: TrialView, within: int | None, now: datetime) -> Self:
        if within is not None:
            return cls(view.state, within, "That allowance was asked for with this report.", now)
        usual = _median_delay(view.state)
        source = "At least half of the outcomes received came that soon."
        if usual is None:
            source = (
                "No outcome has come yet to show how long they take, and the design does not say "
                "when they are due, so these may not be due at all."
            )
        return cls(view.state, usual or 0, source, now, view.state.design.outcome.due_after_days)

    def due_at(self, person: Person) -> datetime | None:
        """Of someone who is overdue."""
        return None if self.days is None else person.enrolled_at + timedelta(self.days)

    def due_by(self, person: Person) -> int:
        state = self.state
        if self.days is not None:
            return min(state.stage, state.design.horizon)
        due = min(person.stage + self.within, state.design.horizon)
        return min(due, state.stage) if state.completed_at else due

    def progress(self, person: Person) -> OutcomeProgress:
        if person.value is not None:
            return "received"
        if person.status in _NOT_EXPECTED:
            return "not_expected"
        if self.days is None:
            passed = self.state.takes_late_outcomes or person.stage + self.within < self.state.stage
        else:
            passed = self.now - person.enrolled_at > timedelta(self.days)
        return "overdue" if passed else "not_yet_due"

    def overdue(self, view: TrialView, after: int, batch: int) -> Iterator[Person]:
        for person in view.people.awaiting_outcome(after, batch):
            if self.progress(person) == "overdue":
                yield person
            elif person.origin == "randomized" or self.days is None:
                return  # Everyone after them came later still.

    @property
    def meaning(self) -> str:
        if self.days is not None:
            days = counted(self.days, "day")
            rule = f"An outcome is overdue if it has not come {days} after randomization."
        elif self.state.takes_late_outcomes:
            rule = "Every outcome still to come is overdue, as it is now too late for the report."
        else:
            further = f", and {counted(self.within, 'further stage')} too" if self.within else ""
            rule = (
                "An outcome is overdue if it has not come though the stage in which the "
                f"participant enrolled has closed{further}. {self.source}"
            )
        return (
            f"{rule} None is expected from someone who withdrew or is lost to follow-up, or for a "
            "duplicate id."
        )


def _median_delay(state: TrialState) -> int | None:
    """Over every site, so that all keys get the same rule."""
    so_far = enumerate(accumulate(state.outcomes_by_delay))
    return next((delay for delay, count in so_far if 2 * count >= state.outcomes), None)
