"""When an outcome is overdue. Both arms count together, so the rule tells nothing of either."""

from collections.abc import Iterator
from dataclasses import dataclass
from datetime import datetime, timedelta
from itertools import accumulate
from math import inf
from typing import Literal

from app.common.wording import counted
from app.stats.design.outcome import PRIMARY, OutcomeSpec
from app.stats.outcomes.followed import FollowedOutcome
from app.storage.ledger.view import TrialView
from app.trial.person import Person
from app.trial.state import TrialState

OutcomeProgress = Literal["received", "not_yet_due", "overdue", "not_expected"]

_USUAL_DAYS_BETWEEN_CONTACTS = 90
_PEOPLE_AT_ONCE = 1_000
_NOT_EXPECTED = ("withdrawn", "lost_to_follow_up", "randomized_in_error", "duplicate", "died")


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

    outcome: str = PRIMARY
    """The name of the outcome, or of the readout, that it is for."""

    @classmethod
    def of(
        cls, state: TrialState, within: int | None, now: datetime, outcome: str = PRIMARY
    ) -> "OutcomeDeadline":
        """Use `within` if it is given, or else the design's days, or else the median delay."""
        spec = state.design.outcome_named(outcome)
        if spec.kind.is_followed:
            return FollowUpDeadline(
                state,
                within=within or 0,
                why_within="",
                now=now,
                outcome=outcome,
                by_stages=within is not None,
            )
        if within is not None:
            why_within = "That allowance was asked for with this report."
            return cls(state=state, within=within, why_within=why_within, now=now, outcome=outcome)
        if outcome != PRIMARY:
            return cls(
                state=state,
                within=state.design.horizon,
                why_within="The design does not say when this one is due.",
                now=now,
                due_after_days=spec.due_after_days,
                outcome=outcome,
            )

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

    @property
    def spec(self) -> OutcomeSpec:
        return self.state.design.outcome_named(self.outcome)

    def due_at(self, person: Person) -> datetime | None:
        """Give the time at which an outcome is due, if the rule goes by days."""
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
        if person.current(self.outcome):
            return "received"
        if person.status in _NOT_EXPECTED or not self.spec.kind.is_measured:
            return "not_expected"
        if self.outcome in self.state.design.outcome.readouts and person.outcome:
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
        if self.outcome != PRIMARY or self.spec.kind.is_followed:
            # No index says who lacks these, so everyone in follow-up is read.
            for person in view.people.in_follow_up(after, max(batch, _PEOPLE_AT_ONCE)):
                if self.progress(person) == "overdue":
                    yield person
            return

        for person in view.people.awaiting_outcome(after, batch):
            if person.status in _NOT_EXPECTED:
                continue
            if self.progress(person) == "overdue":
                yield person
            elif person.origin == "randomized" or self.due_after_days is None:
                # Everyone after them came later still. That need not hold for the dates of
                # imported people.
                return

    @property
    def meaning(self) -> str:
        """Put the rule into words for a reader."""
        if not self.spec.kind.is_measured:
            return "The trial only randomizes, so no outcome is expected."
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
            f"{rule} None is expected from someone who withdrew, died, is lost to follow-up or was "
            "randomized in error, or for a duplicate id."
        )


@dataclass(frozen=True)
class FollowUpDeadline(OutcomeDeadline):
    """The rule that says when a count, or a time to an event, has gone too long with no news."""

    by_stages: bool = False
    """If so, `within` counts from the stage of the last report, and the days do not count."""

    def due_at(self, person: Person) -> datetime | None:
        if self.by_stages:
            return None
        outcome = self.spec
        next_day = self._days_followed(person) + (
            outcome.contact_every_days or _USUAL_DAYS_BETWEEN_CONTACTS
        )
        return person.enrolled_at + timedelta(days=min(next_day, outcome.due_after_days or inf))

    def due_by_stage(self, person: Person) -> int:
        due_stage = self.state.stage
        if self.by_stages:
            due_stage = min(self._stage_of_last_news(person) + self.within, due_stage)
        return min(due_stage, self.state.design.horizon)

    def progress(self, person: Person) -> OutcomeProgress:
        """Follow-up that is up to date counts as received."""
        is_expected = person.status not in _NOT_EXPECTED
        if is_expected and not self._is_finished(person) and self._is_stale(person):
            return "overdue"
        if person.current(self.outcome):
            return "received"
        return "not_yet_due" if is_expected else "not_expected"

    @property
    def meaning(self) -> str:
        outcome = self.spec
        if self.by_stages:
            further = f", and {counted(self.within, 'further stage')} too" if self.within else ""
            rule = f"Follow-up is overdue once the stage of the last news has closed{further}."
        else:
            days = outcome.contact_every_days or _USUAL_DAYS_BETWEEN_CONTACTS
            rule = f"Follow-up is overdue {counted(days, 'day')} after the last contact"
            if outcome.due_after_days:
                rule += f", or once day {outcome.due_after_days:,} has passed with no report of it"
            rule += "."
        return (
            f"{rule} It counts as received while it is up to date, and once it is finished. No "
            "more is expected from someone who withdrew, died, is lost to follow-up or was "
            "randomized in error, or for a duplicate id."
        )

    def _stage_of_last_news(self, person: Person) -> int:
        last = person.current(self.outcome)
        return person.stage + (last.delay if last else 0)

    def _days_followed(self, person: Person) -> float:
        last = person.current(self.outcome)
        return last.follow_up.days if last else 0

    def _is_finished(self, person: Person) -> bool:
        outcome = self.spec
        kind = outcome.kind
        last = person.current(self.outcome)
        if isinstance(kind, FollowedOutcome) and kind.ends_with_event and last and last.value:
            return True
        return self._days_followed(person) >= (outcome.due_after_days or inf)

    def _is_stale(self, person: Person) -> bool:
        due_at = self.due_at(person)
        if due_at is None:
            return self._stage_of_last_news(person) + self.within < self.state.stage
        # Follow-up ends with the trial.
        return due_at < (self.state.completed_at or self.now)


def _median_delay(state: TrialState) -> int | None:
    """Give the median delay of the outcomes so far, in stages, or None if none has come.

    It is taken over every site, so that all keys get the same rule.
    """
    for delay, received_by_then in enumerate(accumulate(state.outcomes_by_delay)):
        if 2 * received_by_then >= state.outcomes:
            return delay
    return None
