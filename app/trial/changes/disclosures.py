"""Someone is shown what blinding keeps from others. Each time is an entry of its own."""

from dataclasses import dataclass
from typing import Self

from app.trial.changes.base import Change, person_in
from app.trial.person import Person
from app.trial.store import TrialStore
from app.trial.trail.chain import Event, Fields


@dataclass(slots=True)
class ParticipantUnblinded(Change):
    action = "participant-unblinded"
    person: Person

    def apply(self, trial: TrialStore) -> Event:
        person = self.person
        person.unblinded = True
        trial.people.save(person)
        return self.event(None, {"arm": trial.state.design.arms[person.arm]}, person)

    @classmethod
    def read(cls, entry: Fields, trial: TrialStore) -> Self:
        return cls(person_in(entry, trial))


@dataclass(slots=True)
class UnblindedRead(Change):
    action = "unblinded-read"
    shown: str
    person: Person | None = None
    no_results: bool = False
    """It was about many people, and yet did not let the reader compare the arms' outcomes."""

    def apply(self, trial: TrialStore) -> Event:
        mark: Fields = {"no_results": True} if self.no_results else {}
        return self.event(None, {"shown": self.shown} | mark, self.person)

    @classmethod
    def read(cls, entry: Fields, trial: TrialStore) -> Self:
        person = None if entry["participant"] is None else person_in(entry, trial)
        return cls(entry["new"]["shown"], person, entry["new"].get("no_results", False))
