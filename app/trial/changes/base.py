from abc import ABC, abstractmethod
from dataclasses import dataclass, field
from datetime import datetime
from typing import ClassVar, Self

from app.trial.person import Person
from app.trial.store import TrialStore
from app.trial.trail.chain import Action, Event, Fields
from app.trial.trail.verification import VerificationError


@dataclass(slots=True)
class Change(ABC):
    """The service makes one from a request and stores the event that it gives. A replay reads one
    from an entry, and requires that it gives that very entry again.

    A rule in `apply` therefore binds every trail ever written. A rule that is new belongs in the
    service, where it binds only new requests.
    """

    action: ClassVar[Action]
    reason: str | None = field(default=None, kw_only=True)

    @abstractmethod
    def apply(self, trial: TrialStore) -> Event | None:
        """None if the trial is like this already, as after a retry."""

    @classmethod
    @abstractmethod
    def read(cls, entry: Fields, trial: TrialStore) -> Self:
        """From the entry that it left, with the trial as it stood before. `reason` is set later."""

    def event(
        self, old: Fields | None = None, new: Fields | None = None, about: Person | None = None
    ) -> Event:
        if about is None:
            return Event(self.action, old, new, self.reason)
        return Event(self.action, old, new, self.reason, about.id, about.current_site)


def person_in(entry: Fields, trial: TrialStore) -> Person:
    if person := trial.people.find(entry["participant"]):
        return person
    raise VerificationError("this id was not enrolled")


def optional_time(text: str | None) -> datetime | None:
    return None if text is None else datetime.fromisoformat(text)


def is_importing(trial: TrialStore) -> bool:
    """An import is one transaction with the trial's creation, so its entries share that time."""
    return trial.now == trial.state.created_at
