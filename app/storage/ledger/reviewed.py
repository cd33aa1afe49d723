"""Refusing a change if the trial has changed since someone reviewed it."""

from collections.abc import Collection
from dataclasses import dataclass

from app.common.requests.text import fold
from app.storage.ledger.trail import has_action, trail_rows
from app.storage.ledger.view import TrialView


class TrialMovedOn(Exception):
    """The trial has changed since it was seen. Nothing was stored."""


@dataclass
class Reviewed:
    """The trial as a review showed it. It also learns whether the change stored anything.

    It is checked under the trial's lock, so nothing comes between the check and the change.
    """

    trail_length: int | None = None
    """How long the trail was before the review was made. With None, nothing is checked."""
    about: Collection[str] | None = None
    """The ids of the only participants who matter to the review. With None, all of them do."""
    changed_something: bool = False
    """A change has put something other than a read on the trail, or would have in a dry run."""

    def require_current(self, view: TrialView) -> None:
        """Raise `TrialMovedOn` if the trail has gained an entry that matters to the review."""
        if self.trail_length is None or self.trail_length == view.state.trail_length:
            return
        if self.changed_something:
            # The check was passed before the first of this request's own changes.
            return
        is_a_change = ~has_action("unblinded-read")
        new_rows = trail_rows(view.connection, view.state.key, is_a_change, after=self.trail_length)
        for row in new_rows:
            if self._matters(row.entry()["participant"]):
                raise TrialMovedOn

    def _matters(self, participant: str | None) -> bool:
        """Say whether an entry about this participant matters. One about nobody always does."""
        if self.about is None or participant is None:
            return True
        folded_id = fold(participant)
        return any(fold(reviewed_id) == folded_id for reviewed_id in self.about)
