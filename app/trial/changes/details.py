"""The changes that correct a participant's baseline, site or status.

Their arm, and the stratum that they were randomized in, never change.
"""

from dataclasses import dataclass, replace
from typing import Self

from app.stats.design.baseline import CovariateValues
from app.stats.design.record import ParticipantStatus
from app.trial.changes.base import Change, person_in, require_known_site
from app.trial.person import Person
from app.trial.store import TrialStore
from app.trial.trail.chain import Event, Fields


@dataclass(slots=True)
class BaselineCorrected(Change):
    action = "baseline-corrected"
    person: Person
    covariates: CovariateValues

    def apply(self, trial: TrialStore) -> Event | None:
        person = self.person
        new_profile = trial.state.profile(self.covariates, person.current_site)
        old_profile = person.current_profile
        if old_profile == new_profile:
            return None
        trial.state.require_incomplete()
        person.correct_profile(new_profile)
        trial.people.save(person)
        reader = trial.state.design.covariates
        old = {"covariates": reader.named(old_profile)}
        new = {"covariates": reader.named(new_profile)}
        return self.event(old, new, about=person)

    @classmethod
    def read(cls, entry: Fields, trial: TrialStore) -> Self:
        return cls(person_in(entry, trial), entry["new"]["covariates"])


@dataclass(slots=True)
class SiteCorrected(Change):
    action = "site-corrected"
    person: Person
    site: str

    def apply(self, trial: TrialStore) -> Event | None:
        person = self.person
        old_site = person.current_site
        if old_site == self.site:
            return None
        trial.state.require_incomplete()
        require_known_site(trial.state, self.site)
        person.corrected_site = None if self.site == person.site else self.site
        # The site may be a baseline variable too.
        covariates = trial.state.design.covariates.named(person.current_profile)
        person.correct_profile(trial.state.profile(covariates, self.site))
        trial.people.save(person)
        event = self.event({"site": old_site}, {"site": self.site}, about=person)
        # The entry stands under the old site, whose monitor would otherwise see the person vanish.
        return replace(event, site=old_site)

    @classmethod
    def read(cls, entry: Fields, trial: TrialStore) -> Self:
        return cls(person_in(entry, trial), entry["new"]["site"])


@dataclass(slots=True)
class StatusChanged(Change):
    action = "status-changed"
    person: Person
    status: ParticipantStatus
    same_as: str | None = None

    def apply(self, trial: TrialStore) -> Event | None:
        person = self.person
        old = {"status": person.status, "same_as": person.same_as}
        new = {"status": self.status, "same_as": self.same_as}
        if old == new:
            return None
        trial.state.require_incomplete()
        person.status = self.status
        person.same_as = self.same_as
        trial.people.save(person)
        return self.event(old, new, about=person)

    @classmethod
    def read(cls, entry: Fields, trial: TrialStore) -> Self:
        return cls(person_in(entry, trial), entry["new"]["status"], entry["new"]["same_as"])
