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

ALL_STATES = select(*(trials.c[field.name] for field in fields(TrialState)))
_THIS_TRIAL = ALL_STATES.where(trials.c.key == bindparam("key"))
_TRIAL = Prepared(_THIS_TRIAL)
# SQLite ignores this clause; there the write transaction is itself the lock.
_LOCKED_TRIAL = Prepared(_THIS_TRIAL.with_for_update(key_share=True))


class _DryRunOver(Exception):
    """Raised to roll the transaction back."""


@dataclass(frozen=True)
class RequestContext:
    """A caller at the database."""

    database: Database
    caller: Caller

    def trial(self, trial_id: str) -> "TrialContext":
        self.caller.require_trial(trial_id)
        return TrialContext(self.database, self.caller, trial_id)


@dataclass(frozen=True)
class TrialContext:
    """A caller at one trial."""

    database: Database
    caller: Caller
    trial_id: str
    practice: bool | None = None
    """If given, a trial of the other kind is refused before anything is read or changed."""
    commits: bool = True
    reviewed: Reviewed | None = None
    """If given, a change is made only on the trial as it was reviewed."""

    def dry_run(self, wanted: bool = True) -> Self:
        """Give a context whose changes do all their work and commit none of it.

        Its reads are still logged.
        """
        return replace(self, commits=not wanted)

    def expecting(self, practice: bool | None) -> Self:
        return replace(self, practice=practice)

    @contextmanager
    def change(self) -> Iterator[Ledger]:
        """Hold the trial's lock. Leaving the block commits all; raising commits nothing."""
        while True:
            with suppress(_DryRunOver), self.database.write() as connection:
                ledger = self.lock(connection)
                # Stages that the calendar closed are committed first, whatever happens next.
                if not catch_up_with_calendar(ledger):
                    if self.reviewed:
                        self.reviewed.require_current(ledger)
                    yield ledger
                    ledger.flush()
                    if self.reviewed and ledger.has_changed:
                        self.reviewed.changed_something = True
                    if self.commits:
                        return
                    raise _DryRunOver
                ledger.flush()
                continue
            return

    @contextmanager
    def read(
        self, what: str = "", shows: Visibility = NOTHING, of: str | None = None
    ) -> Iterator[TrialView]:
        """A short read. If it shows this caller unblinded data, the same transaction logs it.

        `of` is the id of the one participant whom it is about.
        """
        with self.database.read() as connection:
            view = self.view(connection)
            if not (_is_logged(view, shows) or view.state.passed_cut_off(clock.now())):
                yield view
                return
        with self.dry_run(False).change() as ledger:
            log_read(ledger, what, shows, ledger.person(of) if of else None)
            ledger.flush()
            yield ledger

    @contextmanager
    def long_read(self, what: str = "", shows: Visibility = NOTHING) -> Iterator[TrialView]:
        """A read too long to hold the lock for. It is logged before it begins."""
        self.announce_read(what, shows)
        with self.database.read() as connection:
            yield self.view(connection)

    def announce_read(self, what: str, shows: Visibility) -> None:
        """Log a read in a transaction of its own, which a later refusal cannot roll back."""
        with self.read(what, shows):
            pass

    def view(self, connection: Connection) -> TrialView:
        return TrialView(connection, self.caller, self._state(connection, locked=False))

    def lock(self, connection: Connection) -> Ledger:
        state = self._state(connection, locked=True)
        state.require_runnable()
        return Ledger(connection, self.caller, state, clock.now())

    def _state(self, connection: Connection, *, locked: bool) -> TrialState:
        query = _LOCKED_TRIAL if locked else _TRIAL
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
    if _is_logged(ledger, shows):
        no_results = person is None and not gives_results(ledger.visibility, shows)
        ledger.apply(UnblindedRead(what, person, no_results))


def _is_logged(view: TrialView, shows: Visibility) -> bool:
    return is_unblinded(view.visibility & shows, blinded=view.state.protocol.blinded)
