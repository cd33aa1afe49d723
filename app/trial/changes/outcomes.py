"""The changes by which an outcome is recorded, corrected or retracted."""

from dataclasses import dataclass
from datetime import date
from typing import Self

from app.trial.changes.base import Change, optional_time, person_in
from app.trial.measurement import PRIMARY, Measurement, ObservationTime, time_and_day, trail_fields
from app.trial.person import Person
from app.trial.since_restore import Confirmed
from app.trial.store import TrialStore
from app.trial.trail.chain import Event, Fields
from app.trial.trail.verification import VerificationError, is_same, require


@dataclass(slots=True)
class OutcomeRecorded(Change):
    action = "outcome-recorded"
    person: Person
    value: float
    observed: ObservationTime = None
    recovered: bool = False
    """It had come before a restore lost it, and is taken in again."""

    def apply(self, trial: TrialStore) -> Event:
        state = trial.state
        person = self.person
        version = 1
        if person.measurements:
            require(person.outcome is None, "the participant had an outcome already")
            version += len(person.versions(PRIMARY))
        observed_at, observed_on = time_and_day(self.observed)
        measurement = Measurement(
            outcome=PRIMARY,
            version=version,
            value=self.value,
            delay=state.stage - person.stage,
            late=state.takes_late_outcomes,
            observed_at=observed_at,
            observed_on=observed_on,
            recorded_at=trial.now,
        )
        trial.people.add_measurement(person, measurement)
        state.count_outcome(measurement.delay, 1)
        new = trail_fields(measurement)
        if self.recovered:
            require(state.recovering, "it was taken in without a restore")
            new["origin"] = "recovered"
        return self.event(new=new, about=person)

    @classmethod
    def read(cls, entry: Fields, trial: TrialStore) -> Self:
        new = entry["new"]
        recovered = new.get("origin") == "recovered"
        return cls(person_in(entry, trial), float(new["value"]), _observed_in(new), recovered)


@dataclass(slots=True)
class OutcomeCorrected(Change):
    action = "outcome-corrected"
    person: Person
    value: float
    observed: ObservationTime = None

    def apply(self, trial: TrialStore) -> Event | None:
        person = self.person
        old = person.outcome
        if old is None:
            raise VerificationError("the participant had no outcome")
        if old.value == self.value and old.observed == self.observed:
            return None
        _require_unlocked(trial, old)
        observed_at, observed_on = time_and_day(self.observed)
        new = old._replace(
            version=old.version + 1,
            value=self.value,
            observed_at=observed_at,
            observed_on=observed_on,
        )
        trial.people.save_measurement(person, old._replace(superseded="corrected"))
        trial.people.add_measurement(person, new)
        return self.event(trail_fields(old), trail_fields(new), about=person)

    @classmethod
    def read(cls, entry: Fields, trial: TrialStore) -> Self:
        person = person_in(entry, trial)
        # Release 0.1.0 could read a value rounded, and then took the same value for a change.
        value_as_read = entry["old"]["value"]
        if person.outcome and is_same(value_as_read, person.outcome.value):
            person.keep_measurement(person.outcome._replace(value=value_as_read))
        return cls(person, float(entry["new"]["value"]), _observed_in(entry["new"]))


@dataclass(slots=True)
class OutcomeRetracted(Change):
    action = "outcome-retracted"
    person: Person

    def apply(self, trial: TrialStore) -> Event | None:
        old = self.person.outcome
        if old is None:
            return None
        _require_unlocked(trial, old)
        trial.state.count_outcome(old.delay, -1)
        trial.people.save_measurement(self.person, old._replace(superseded="retracted"))
        return self.event(trail_fields(old), trail_fields(None), about=self.person)

    @classmethod
    def read(cls, entry: Fields, trial: TrialStore) -> Self:
        return cls(person_in(entry, trial))


@dataclass(slots=True)
class ArrivalConfirmed(Change):
    """What was entered since a restore repeats something lost, which came in the open stage."""

    action = "arrival-confirmed"
    person: Person
    what: Confirmed

    def apply(self, trial: TrialStore) -> Event:
        require(trial.state.recovering, "it was confirmed without a restore")
        return self.event(new={"stage": trial.state.stage, "what": self.what}, about=self.person)

    @classmethod
    def read(cls, entry: Fields, trial: TrialStore) -> Self:
        return cls(person_in(entry, trial), entry["new"]["what"])


def _observed_in(outcome: Fields) -> ObservationTime:
    """Read the time of observation from an outcome on the audit trail."""
    if "observed_on" in outcome:
        return date.fromisoformat(outcome["observed_on"])
    return optional_time(outcome["observed_at"])


def _require_unlocked(trial: TrialStore, outcome: Measurement) -> None:
    """Refuse to change an outcome of a completed trial, unless it came too late for the result."""
    if not outcome.late:
        trial.state.require_incomplete()
