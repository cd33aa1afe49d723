"""The change that records what was done to a webhook, an email subscription or a REDCap link.

It only goes on the audit trail. The trial itself stays as it is.
"""

from dataclasses import dataclass
from typing import Literal, Self

from app.trial.changes.base import Change, optional_person_in
from app.trial.person import Person
from app.trial.store import TrialStore
from app.trial.trail.chain import Event, Fields


@dataclass(slots=True)
class ConnectionChanged(Change):
    action = "connection-changed"
    connection: Literal["webhook", "email", "redcap"]
    change: Literal["added", "changed", "removed", "value-declined"]
    details: Fields
    """Monitors and bundles get these, so they hold a host but never a whole address."""
    person: Person | None = None

    def apply(self, trial: TrialStore) -> Event:
        new = {"connection": self.connection, "change": self.change, "details": self.details}
        return self.event(new=new, about=self.person)

    @classmethod
    def read(cls, entry: Fields, trial: TrialStore) -> Self:
        new = entry["new"]
        person = optional_person_in(entry, trial)
        return cls(new["connection"], new["change"], new["details"], person)
