"""The changes that record who was shown what blinding keeps from others.

Each showing gets an entry of its own, even if it repeats an earlier one.
"""

from dataclasses import dataclass
from typing import Self

from app.trial.changes.base import Change, optional_person_in, person_in
from app.trial.person import Person
from app.trial.store import TrialStore
from app.trial.trail.chain import Event, Fields


@dataclass(slots=True)
class ParticipantUnblinded(Change):
    """One participant's arm is shown in an emergency."""

    action = "participant-unblinded"
    person: Person

    def apply(self, trial: TrialStore) -> Event:
        person = self.person
        person.unblinded = True
        trial.people.save(person)
        return self.event(new={"arm": trial.state.design.arms[person.arm]}, about=person)

    @classmethod
    def read(cls, entry: Fields, trial: TrialStore) -> Self:
        return cls(person_in(entry, trial))


@dataclass(slots=True)
class UnblindedRead(Change):
    """Someone reads data that shows arms, or results by arm."""

    action = "unblinded-read"
    shown: str
    person: Person | None = None
    no_results: bool = False
    """It was about many people, and yet did not let the reader compare the arms' outcomes."""

    def apply(self, trial: TrialStore) -> Event:
        new: Fields = {"shown": self.shown}
        if self.no_results:
            new["no_results"] = True
        return self.event(new=new, about=self.person)

    @classmethod
    def read(cls, entry: Fields, trial: TrialStore) -> Self:
        person = optional_person_in(entry, trial)
        new = entry["new"]
        return cls(new["shown"], person, no_results=new.get("no_results", False))
