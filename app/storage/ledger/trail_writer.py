"""Adding entries to a trial's audit trail."""

from collections.abc import Iterable
from datetime import datetime
from typing import NamedTuple

from sqlalchemy import Connection, insert

from app.common.caller import Caller
from app.storage.db.many_rows import insert_rows
from app.storage.db.prepared import Prepared
from app.storage.db.tables import trail
from app.trial.state import TrialState
from app.trial.trail.chain import Event, digest, entry_text, salts

_BATCH_BYTES = 2**20
_ADD = Prepared(insert(trail))


class _Row(NamedTuple):
    chain: str
    number: int
    site: str | None
    content: str
    hash: str


class TrailWriter:
    """It moves the trial's `trail_head` on at once, and writes the rows in batches."""

    def __init__(self, connection: Connection, state: TrialState) -> None:
        self._connection = connection
        self._state = state
        self._salts = salts()
        self._rows: list[_Row] = []
        self._bytes = 0
        self.has_changed_the_trial = False
        """It has made an entry other than a read."""

    @property
    def has_a_full_batch(self) -> bool:
        return self._bytes >= _BATCH_BYTES

    def add(self, event: Event, actor: Caller, now: datetime) -> None:
        row = self._next_row(event, actor, now)
        self._rows.append(row)
        self._bytes += len(row.content)

    def add_as_they_come(self, events: Iterable[Event], actor: Caller, now: datetime) -> None:
        """Store each entry while the next event is made, which must not use the database."""
        self.flush()
        rows = (self._next_row(event, actor, now) for event in events)
        insert_rows(self._connection, trail, _Row._fields, rows)

    def flush(self) -> None:
        if self._rows:
            values_by_column = zip(*self._rows, strict=True)
            columns = dict(zip(_Row._fields, values_by_column, strict=True))
            _ADD.run_columns(self._connection, columns)
        self._rows = []
        self._bytes = 0

    def _next_row(self, event: Event, actor: Caller, now: datetime) -> _Row:
        state = self._state
        state.trail_length += 1
        if event.action != "unblinded-read":
            self.has_changed_the_trial = True
        text = entry_text(
            event, state.trail_length, state.trail_head, now, actor, next(self._salts)
        )
        state.trail_head = digest(text)
        # NULL is for entries about the whole trial, which a monitor at any site may read.
        site = (event.site or "") if event.participant else None
        return _Row(state.key, state.trail_length, site, text, state.trail_head)
