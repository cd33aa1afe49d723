"""The base class of every change to a trial, and helpers for reading one from the audit trail."""

from abc import ABC, abstractmethod
from dataclasses import dataclass, field
from datetime import datetime
from typing import ClassVar, Self

from app.common.requests.text import fold
from app.trial.person import Person
from app.trial.state import TrialState
from app.trial.store import TrialStore
from app.trial.trail.chain import Action, Event, Fields
from app.trial.trail.verification import VerificationError, require


@dataclass(slots=True)
class Change(ABC):
    """Something that happens to a trial, and leaves one entry on its audit trail.

    The service makes a change from a request, and stores the event that it gives. A replay reads
    the change from an entry, and requires that it gives that very entry again.

    A rule in `apply` therefore binds every trail ever written. A rule that is new belongs in the
    service, where it binds only new requests.
    """

    action: ClassVar[Action]
    reason: str | None = field(default=None, kw_only=True)

    @abstractmethod
    def apply(self, trial: TrialStore) -> Event | None:
        """Make the change, and give the event for the audit trail.

        Give None if the trial is like this already, as after a retry.
        """

    @classmethod
    @abstractmethod
    def read(cls, entry: Fields, trial: TrialStore) -> Self:
        """Make the change that left this entry. The trial is as it stood before the entry.

        The caller sets `reason` afterwards.
        """

    def event(
        self, old: Fields | None = None, new: Fields | None = None, about: Person | None = None
    ) -> Event:
        """Give this change's event, with the participant that it is about if there is one."""
        event = Event(self.action, old, new, self.reason)
        if about is not None:
            event.participant = about.id
            event.site = about.current_site
        return event


def person_in(entry: Fields, trial: TrialStore) -> Person:
    """Give the participant that an entry is about."""
    if person := trial.people.find(entry["participant"]):
        return person
    raise VerificationError("this id was not enrolled")


def optional_person_in(entry: Fields, trial: TrialStore) -> Person | None:
    """Give the participant that an entry is about, or None if it is about nobody."""
    return None if entry["participant"] is None else person_in(entry, trial)


def require_known_site(state: TrialState, site: str | None) -> None:
    """Require that a site, if one is named, is spelt just as the trial spells it."""
    require(site is None or state.sites.get(fold(site)) == site, "the trial has no such site")


def optional_time(text: str | None) -> datetime | None:
    return None if text is None else datetime.fromisoformat(text)


def is_importing(trial: TrialStore) -> bool:
    """Say whether the change is part of an import.

    An import is one transaction with the trial's creation, so its entries share that time.
    """
    return trial.now == trial.state.created_at
