"""The ways in to a stored trial. Every service goes through one of these."""

from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass, fields, replace
from typing import Self

from sqlalchemy import Connection, bindparam, select

from app.common import clock
from app.common.blinding import NOTHING, Visibility, gives_results, is_unblinded
from app.common.caller import Caller
from app.common.errors import TrialNotFound
from app.common.requests.text import fold
from app.storage.db.engine import Database
from app.storage.db.prepared import Prepared
from app.storage.db.tables import trials
from app.storage.ledger.ledger import Ledger
from app.storage.ledger.reviewed import Reviewed
from app.storage.ledger.view import TrialView
from app.trial.calendar import catch_up_with_calendar
from app.trial.changes.disclosures import UnblindedRead
from app.trial.person import Person
from app.trial.state import TrialState

_STATE_COLUMNS = [trials.c[field.name] for field in fields(TrialState)]
SELECT_TRIAL_STATES = select(*_STATE_COLUMNS)
_THIS_TRIAL = SELECT_TRIAL_STATES.where(trials.c.key == bindparam("key"))
_TRIAL = Prepared(_THIS_TRIAL)
# SQLite ignores this clause; there the write transaction is itself the lock.
_LOCKED_TRIAL = Prepared(_THIS_TRIAL.with_for_update(key_share=True))


class _DryRunOver(Exception):
    """It is raised to roll a dry run's transaction back."""


@dataclass(frozen=True)
class RequestContext:
    """Who is calling and which database to use, for work that is not about one trial."""

    database: Database
    caller: Caller

    def trial(self, trial_id: str) -> "TrialContext":
        self.caller.require_trial(trial_id)
        return TrialContext(self.database, self.caller, trial_id)


@dataclass(frozen=True)
class TrialContext:
    """Who is calling and about which trial. It opens the transactions that read or change it."""

    database: Database
    caller: Caller
    trial_id: str
    practice: bool | None = None
    """If given, a trial whose `practice` differs is refused before anything is read or changed."""
    commits: bool = True
    """It is false in a dry run."""
    reviewed: Reviewed | None = None
    """If given, a change is made only on the trial as it was reviewed."""

    def dry_run(self, wanted: bool = True) -> Self:
        """Give a context whose changes do all their work and commit none of it.

        Its reads are still logged.
        """
        return replace(self, commits=not wanted)

    def expecting(self, practice: bool | None) -> Self:
        """Give a context that takes only a practice trial, only a real one, or with None either."""
        return replace(self, practice=practice)

    @contextmanager
    def change(self) -> Iterator[Ledger]:
        """Hold the trial's lock. Leaving the block commits all; raising commits nothing."""
        while True:
            with suppress(_DryRunOver), self.database.write() as connection:
                ledger = self.lock(connection)
                if catch_up_with_calendar(ledger):
                    # The stages that the calendar closed are committed whatever happens next, so
                    # the caller's change gets a transaction of its own.
                    ledger.flush()
                    continue
                if self.reviewed:
                    self.reviewed.require_current(ledger)
                yield ledger
                ledger.flush()
                if self.reviewed and ledger.has_changed:
                    self.reviewed.changed_something = True
                if not self.commits:
                    raise _DryRunOver
            return

    @contextmanager
    def read(
        self, what: str = "", shows: Visibility = NOTHING, of: str | None = None
    ) -> Iterator[TrialView]:
        """Open a short read. If it shows this caller unblinded data, its transaction logs it.

        `what` describes the read for the audit trail, and `shows` is what it may reveal. `of` is
        the id of the one participant whom it is about.
        """
        with self.database.read() as connection:
            view = self.view(connection)
            # Logging the read is a change, and so is closing a stage whose time has passed.
            needs_the_lock = _must_be_logged(view, shows) or view.state.overdue_stage_end(
                clock.now()
            )
            if not needs_the_lock:
                yield view
                return
        with self.dry_run(wanted=False).change() as ledger:
            person = ledger.person(of) if of else None
            log_read(ledger, what, shows, person)
            ledger.flush()
            yield ledger

    @contextmanager
    def long_read(self, what: str = "", shows: Visibility = NOTHING) -> Iterator[TrialView]:
        """Open a read that is too long to hold the lock for. It is logged before it begins."""
        self.announce_read(what, shows)
        with self.database.read() as connection:
            yield self.view(connection)

    def announce_read(self, what: str, shows: Visibility) -> None:
        """Log a read in a transaction of its own, which a later refusal cannot roll back."""
        with self.read(what, shows):
            pass

    def view(self, connection: Connection) -> TrialView:
        """Read the trial in a transaction that is already open. Nothing is logged."""
        return TrialView(connection, self.caller, self._read_state(connection, _TRIAL))

    def lock(self, connection: Connection) -> Ledger:
        """Take the trial's lock in a write that is already open."""
        state = self._read_state(connection, _LOCKED_TRIAL)
        state.require_runnable()
        return Ledger(connection, self.caller, state, clock.now())

    def _read_state(self, connection: Connection, query: Prepared) -> TrialState:
        row = query.first(connection, key=fold(self.trial_id))
        if row is None:
            raise TrialNotFound(
                f"There is no trial {self.trial_id!r}. Look for its id in the list of trials."
            )
        state = TrialState(*row)
        state.require_kind(self.practice)
        return state


def log_read(ledger: Ledger, what: str, shows: Visibility, person: Person | None = None) -> None:
    """Put a read on the trail, if it shows this caller unblinded data."""
    if _must_be_logged(ledger, shows):
        no_results = person is None and not gives_results(ledger.visibility, shows)
        ledger.apply(UnblindedRead(what, person, no_results))


def _must_be_logged(view: TrialView, shows: Visibility) -> bool:
    return is_unblinded(view.visibility & shows, blinded=view.state.protocol.blinded)
