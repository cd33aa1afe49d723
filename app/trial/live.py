"""A trial that is being changed now, with its lock held, and not replayed from its audit trail."""

from collections.abc import Sequence
from typing import Protocol

from app.common.caller import Caller
from app.trial.assigning import GroupsMemory
from app.trial.changes.base import Change
from app.trial.store import TrialStore


class LiveTrial(TrialStore, Protocol):
    def apply(self, change: Change, actor: Caller | None = None) -> None:
        """Make the change, and put it on the audit trail. By default the actor is the caller."""

    def memory(self, groups: Sequence[str]) -> GroupsMemory:
        """Give what the assignment rule keeps for each of these groups."""
