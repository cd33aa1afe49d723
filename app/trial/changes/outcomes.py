"""The changes by which an outcome is recorded, corrected or retracted."""

from dataclasses import dataclass
from datetime import date
from typing import Self

from app.stats.design.design import Design
from app.stats.design.outcome import PRIMARY
from app.stats.outcomes.followed import FollowedOutcome
from app.trial.changes.base import Change, optional_time, person_in
from app.trial.measurement import (
    Measurement,
    ObservationTime,
    Superseded,
    outcome_in,
    time_and_day,
    trail_fields,
)
from app.trial.person import Person
from app.trial.since_restore import Confirmed
from app.trial.store import TrialStore
from app.trial.trail.chain import Event, Fields
from app.trial.trail.verification import VerificationError, is_same, require


@dataclass(slots=True)
class OutcomeRecorded(Change):
    """An outcome comes, or a later report of a count or a time to an event follows the last."""

    action = "outcome-recorded"
    person: Person
    value: float
    """It is as stored, so a level of a scale is its position."""
    observed: ObservationTime = None
    recovered: bool = False
    """It had come before a restore lost it, and is taken in again."""
    days: float | None = None
    outcome: str = PRIMARY

    def apply(self, trial: TrialStore) -> Event:
        state = trial.state
        design = state.design
        person = self.person
        version = 1
        last = None
        if person.measurements:
            last = person.current(self.outcome)
            version += len(person.versions(self.outcome))

        observed_at, observed_on = time_and_day(self.observed)
        measurement = Measurement(
            outcome=self.outcome,
            version=version,
            value=self.value,
            delay=state.stage - person.stage,
            late=state.takes_late_outcomes,
            observed_at=observed_at,
            observed_on=observed_on,
            recorded_at=trial.now,
            days=self.days,
        )
        if last is not None:
            measurement = self._join_reports(trial, last, measurement)
        trial.people.add_measurement(person, measurement)
        if measurement.superseded is None:
            state.count_value(measurement, 1)

        new = trail_fields(design, self.outcome, measurement)
        if self.recovered:
            require(state.recovering, "it was taken in without a restore")
            new["origin"] = "recovered"
        old = trail_fields(design, self.outcome, last) if last else None
        return self.event(old, new, about=person)

    def _join_reports(self, trial: TrialStore, last: Measurement, new: Measurement) -> Measurement:
        """Put a report among the person's others, and give it as it is to be stored."""
        kind = trial.state.design.outcome_named(self.outcome).kind
        if not isinstance(kind, FollowedOutcome):
            raise VerificationError("the participant had an outcome already")
        if kind.can_follow(last.follow_up, new.follow_up):
            trial.state.count_value(last, -1)
            trial.people.save_measurement(self.person, last._replace(superseded="followed"))
            return new
        # What was entered since a restore can be ahead of the reports that the restore lost.
        reports = self.person.reports_of(self.outcome)
        agrees = all(kind.agree(report.follow_up, new.follow_up) for report in reports)
        require(self.recovered and agrees, "it does not follow the participant's last report")
        return new._replace(superseded="followed")

    @classmethod
    def read(cls, entry: Fields, trial: TrialStore) -> Self:
        new = entry["new"]
        value, days = _value_and_days_in(new, trial)
        return cls(
            person_in(entry, trial),
            value,
            _observed_in(new),
            recovered=new.get("origin") == "recovered",
            days=days,
            outcome=outcome_in(new),
        )


@dataclass(slots=True)
class OutcomeCorrected(Change):
    """An outcome is put right. Earlier reports that the new one cannot follow go with it."""

    action = "outcome-corrected"
    person: Person
    value: float
    observed: ObservationTime = None
    days: float | None = None
    outcome: str = PRIMARY

    def apply(self, trial: TrialStore) -> Event | None:
        design = trial.state.design
        person = self.person
        old = person.current(self.outcome)
        if old is None:
            raise VerificationError("the participant had no outcome")
        if (old.value, old.days, old.observed) == (self.value, self.days, self.observed):
            return None

        observed_at, observed_on = time_and_day(self.observed)
        new = old._replace(
            version=len(person.versions(self.outcome)) + 1,
            value=self.value,
            days=self.days,
            observed_at=observed_at,
            observed_on=observed_on,
        )
        *earlier, _ = person.reports_of(self.outcome)
        wrong = [report for report in earlier if not _can_stay_before(design, report, new)]
        _supersede(trial, person, [*wrong, old], "corrected")
        trial.people.add_measurement(person, new)
        return self.event(
            trail_fields(design, self.outcome, old),
            trail_fields(design, self.outcome, new),
            about=person,
        )

    @classmethod
    def read(cls, entry: Fields, trial: TrialStore) -> Self:
        person = person_in(entry, trial)
        # Release 0.1.0 could read a value rounded, and then took the same value for a change.
        value_as_read = entry["old"]["value"]
        outcome = outcome_in(entry["new"])
        if outcome == PRIMARY and person.outcome and is_same(value_as_read, person.outcome.value):
            person.keep_measurement(person.outcome._replace(value=value_as_read))
        value, days = _value_and_days_in(entry["new"], trial)
        return cls(person, value, _observed_in(entry["new"]), days=days, outcome=outcome)


@dataclass(slots=True)
class OutcomeRetracted(Change):
    """An outcome is taken away, with every earlier report of it."""

    action = "outcome-retracted"
    person: Person
    outcome: str = PRIMARY

    def apply(self, trial: TrialStore) -> Event | None:
        design = trial.state.design
        old = self.person.current(self.outcome)
        if old is None:
            return None
        _supersede(trial, self.person, self.person.reports_of(self.outcome), "retracted")
        trial.state.count_value(old, -1)
        return self.event(
            trail_fields(design, self.outcome, old),
            trail_fields(design, self.outcome, None),
            about=self.person,
        )

    @classmethod
    def read(cls, entry: Fields, trial: TrialStore) -> Self:
        return cls(person_in(entry, trial), outcome_in(entry["new"]))


@dataclass(slots=True)
class ArrivalConfirmed(Change):
    """What was entered since a restore repeats something lost, which came in the open stage."""

    action = "arrival-confirmed"
    person: Person
    what: Confirmed
    outcome: str = PRIMARY

    def apply(self, trial: TrialStore) -> Event:
        require(trial.state.recovering, "it was confirmed without a restore")
        new: Fields = {"stage": trial.state.stage, "what": self.what}
        if self.outcome != PRIMARY:
            new["outcome"] = self.outcome
        return self.event(new=new, about=self.person)

    @classmethod
    def read(cls, entry: Fields, trial: TrialStore) -> Self:
        return cls(person_in(entry, trial), entry["new"]["what"], outcome_in(entry["new"]))


def _observed_in(outcome: Fields) -> ObservationTime:
    """Read the time of observation from an outcome on the audit trail."""
    if "observed_on" in outcome:
        return date.fromisoformat(outcome["observed_on"])
    return optional_time(outcome["observed_at"])


def _value_and_days_in(outcome: Fields, trial: TrialStore) -> tuple[float, float | None]:
    """Read an outcome on the audit trail, as it is stored."""
    design = trial.state.design
    name = outcome_in(outcome)
    require(name == PRIMARY or name in design.named_outcomes, "the trial has no such outcome")
    kind = design.outcome_named(name).kind
    require(kind.is_measured, "the trial takes no outcomes")
    days = float(outcome["days"]) if kind.is_followed else None
    return kind.as_stored(outcome["value"]), days


def _can_stay_before(design: Design, earlier: Measurement, new: Measurement) -> bool:
    kind = design.outcome_named(new.outcome).kind
    assert isinstance(kind, FollowedOutcome), "no other outcome has earlier reports"
    return kind.can_stand_before(earlier.follow_up, new.follow_up)


def _supersede(
    trial: TrialStore, person: Person, reports: list[Measurement], why: Superseded
) -> None:
    """Mark these as no longer true. A completed trial allows that only of those that came late."""
    if not all(report.late for report in reports):
        trial.state.require_incomplete()
    for report in reports:
        trial.people.save_measurement(person, report._replace(superseded=why))
