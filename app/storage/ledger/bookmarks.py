"""Following what changes in a trial, by a cursor that holds a place on its audit trail.

Entries are numbered under the trial's lock, so a place stays right whatever the clocks do.
"""

from datetime import datetime
from typing import NamedTuple

from pydantic import Field

from app.common.errors import InvalidInput, Mistake
from app.common.paging import Paging
from app.common.requests.values import Time
from app.storage.db.tables import trail
from app.storage.ledger.trail import first_entry_since, latest_rows
from app.storage.ledger.view import TrialView

RESUME_MEANING = (
    "Given on every page that is read by `since`, or by a cursor that came of it. Store it, and "
    "send it as `cursor` to get what comes after this page."
)

# So many hexadecimal digits of a hash make a number that is short enough for a cursor.
_HASH_DIGITS = 7
_OF_ANOTHER_TRAIL = (
    "This cursor is of another trial, or the trial has been restored from a backup and has lost "
    "some of what you read. Read everything again, with an early `since` and no cursor."
)


class Bookmark(NamedTuple):
    entry: int
    """The number of the entry at which to go on."""
    detail: int = 0
    """Each list has its own use for this."""

    def as_cursor(self, view: TrialView) -> str:
        """Add where the trail ends now, since a restore would give its numbers out again."""
        state = view.state
        return f"{self.entry}.{self.detail}.{state.trail_length}.{_shortened(state.trail_head)}"


class PagingSince(Paging):
    since: Time | None = Field(
        None,
        description="Only what is new or changed since this time, such as 2027-03-01T09:30:00Z. "
        "The answer then has `resume`.",
    )

    @property
    def follows_changes(self) -> bool:
        return self.since is not None or (self.cursor or "").count(".") == 3

    def bookmark(self, view: TrialView) -> Bookmark:
        """Give the place at which this page starts. A cursor takes the place of `since`."""
        if self.cursor is None:
            assert self.since is not None, "only a request that follows changes has a bookmark"
            return _bookmark_at(view, self.since)
        entry, detail, length, head = self.numbers(0, 0, 0, 0)
        last_read = latest_rows(view.connection, view.state.key, trail.c.number == length, limit=1)
        if not last_read or _shortened(last_read[0].hash) != head or entry > length + 1:
            raise InvalidInput([Mistake(("cursor",), _OF_ANOTHER_TRAIL)])
        return Bookmark(entry, detail)


def _bookmark_at(view: TrialView, time: datetime) -> Bookmark:
    first = first_entry_since(view.connection, view.state.key, time)
    return Bookmark(first or view.state.trail_length + 1)


def _shortened(entry_hash: str) -> int:
    return int(entry_hash[:_HASH_DIGITS], 16)
