"""The changes that record how the trial was conducted: deviations, and people screened."""

from dataclasses import dataclass, replace
from typing import Self

from app.common.clock import stamp
from app.common.requests.text import fold
from app.trial.changes.base import Change, person_in, require_known_site
from app.trial.deviation import Deviation
from app.trial.person import Person
from app.trial.screening import NO_SITE, ScreeningCounts
from app.trial.store import TrialStore
from app.trial.trail.chain import Event, Fields
from app.trial.trail.verification import VerificationError, require


@dataclass(slots=True)
class DeviationRecorded(Change):
    """Its `reason` says what happened."""

    action = "deviation-recorded"
    person: Person
    id: str
    excludes: bool

    def apply(self, trial: TrialStore) -> Event:
        trial.state.require_incomplete()
        require(deviation_of(self.person, self.id) is None, "this id was used before")
        deviation = Deviation(
            id=self.id,
            reason=self.reason or "",
            excludes=self.excludes,
            recorded_at=stamp(trial.now),
        )
        self.person.deviations += (deviation,)
        trial.people.save(self.person)
        return self.event(new=_trail_fields(deviation), about=self.person)

    @classmethod
    def read(cls, entry: Fields, trial: TrialStore) -> Self:
        return cls(person_in(entry, trial), entry["new"]["id"], entry["new"]["excludes"])


@dataclass(slots=True)
class DeviationCorrected(Change):
    action = "deviation-corrected"
    person: Person
    id: str
    excludes: bool
    retracted: bool

    def apply(self, trial: TrialStore) -> Event | None:
        person = self.person
        old = deviation_of(person, self.id)
        if old is None:
            raise VerificationError("the participant has no such deviation")
        new = old._replace(excludes=self.excludes, retracted=self.retracted)
        if new == old:
            return None

        trial.state.require_incomplete()
        person.deviations = tuple(new if kept is old else kept for kept in person.deviations)
        trial.people.save(person)
        return self.event(_trail_fields(old), _trail_fields(new), about=person)

    @classmethod
    def read(cls, entry: Fields, trial: TrialStore) -> Self:
        new = entry["new"]
        return cls(person_in(entry, trial), new["id"], new["excludes"], new["retracted"])


@dataclass(slots=True)
class ScreeningCounted(Change):
    """A site's running totals take the place of those that it sent before."""

    action = "screening-counted"
    site: str | None
    counts: ScreeningCounts

    def apply(self, trial: TrialStore) -> Event | None:
        site = self.site or NO_SITE
        old = trial.screening.by_site().get(site)
        if old == self.counts:
            return None

        trial.state.require_incomplete()
        require_known_site(trial.state, self.site)
        trial.screening.save(site, self.counts)
        event = self.event(old.model_dump() if old else None, self.counts.model_dump())
        return replace(event, site=self.site)

    @classmethod
    def read(cls, entry: Fields, trial: TrialStore) -> Self:
        return cls(entry["site"], ScreeningCounts.model_validate(entry["new"]))


def deviation_of(person: Person, deviation_id: str) -> Deviation | None:
    """Find one of their deviations by its id, even if it was retracted."""
    for deviation in person.deviations:
        if fold(deviation.id) == fold(deviation_id):
            return deviation
    return None


def _trail_fields(deviation: Deviation) -> Fields:
    return {"id": deviation.id, "excludes": deviation.excludes, "retracted": deviation.retracted}
