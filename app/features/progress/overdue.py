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
class OutcomeDeadline:
    """The rule that says when an outcome is overdue: after so many days, or so many stages."""

    state: TrialState
    within: int
    """How many stages an outcome may take, after the stage of enrolment."""
    why_within: str
    """A sentence that tells the reader where `within` came from."""
    now: datetime
    due_after_days: int | None = None
    """If this is set, the days since enrolment count, and the stages do not."""

    @classmethod
    def of(cls, view: TrialView, within: int | None, now: datetime) -> Self:
        """Use `within` if it is given, or else the design's days, or else the median delay."""
        state = view.state
        if within is not None:
            why_within = "That allowance was asked for with this report."
            return cls(state=state, within=within, why_within=why_within, now=now)
        median_delay = _median_delay(state)
        if median_delay is None:
            why_within = (
                "No outcome has come yet to show how long they take, and the design does not say "
                "when they are due, so these may not be due at all."
            )
        else:
            why_within = "At least half of the outcomes received came that soon."
        return cls(
            state=state,
            within=median_delay or 0,
            why_within=why_within,
            now=now,
            due_after_days=state.design.outcome.due_after_days,
        )

    def due_at(self, person: Person) -> datetime | None:
        """Give the time at which an overdue outcome was due, if the rule goes by days."""
        if self.due_after_days is None:
            return None
        return person.enrolled_at + timedelta(days=self.due_after_days)

    def due_by_stage(self, person: Person) -> int:
        """Give the stage before whose close an overdue outcome was due."""
        state = self.state
        if self.due_after_days is not None:
            return min(state.stage, state.design.horizon)
        due_stage = min(person.stage + self.within, state.design.horizon)
        if state.completed_at:
            return min(due_stage, state.stage)
        return due_stage

    def progress(self, person: Person) -> OutcomeProgress:
        if person.value is not None:
            return "received"
        if person.status in _NOT_EXPECTED:
            return "not_expected"
        if self.due_after_days is None:
            due_stage = person.stage + self.within
            is_overdue = self.state.takes_late_outcomes or due_stage < self.state.stage
        else:
            is_overdue = self.now - person.enrolled_at > timedelta(days=self.due_after_days)
        return "overdue" if is_overdue else "not_yet_due"

    def overdue(self, view: TrialView, after: int, batch: int) -> Iterator[Person]:
        """Give those at the caller's sites whose outcome is overdue, in order of enrolment.

        It starts after the sequence number `after`, and reads `batch` people at a time.
        """
        for person in view.people.awaiting_outcome(after, batch):
            if self.progress(person) == "overdue":
                yield person
            elif person.origin == "randomized" or self.due_after_days is None:
                # Everyone after them came later still. That need not hold for the dates of
                # imported people.
                return

    @property
    def meaning(self) -> str:
        """Put the rule into words for a reader."""
        if self.due_after_days is not None:
            days = counted(self.due_after_days, "day")
            rule = f"An outcome is overdue if it has not come {days} after randomization."
        elif self.state.takes_late_outcomes:
            rule = "Every outcome still to come is overdue, as it is now too late for the report."
        else:
            further = f", and {counted(self.within, 'further stage')} too" if self.within else ""
            rule = (
                "An outcome is overdue if it has not come though the stage in which the "
                f"participant enrolled has closed{further}. {self.why_within}"
            )
        return (
            f"{rule} None is expected from someone who withdrew or is lost to follow-up, or for a "
            "duplicate id."
        )


def _median_delay(state: TrialState) -> int | None:
    """Give the median delay of the outcomes so far, in stages, or None if none has come.

    It is taken over every site, so that all keys get the same rule.
    """
    for delay, received_by_then in enumerate(accumulate(state.outcomes_by_delay)):
        if 2 * received_by_then >= state.outcomes:
            return delay
    return None
