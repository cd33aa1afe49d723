"""Changing a trial while its lock is held. Each change and its trail entry commit together."""

from collections.abc import Iterable, Iterator, Sequence
from datetime import datetime
from functools import cache

from sqlalchemy import Connection, bindparam, insert, update

from app.common.caller import SERVICE, Caller
from app.common.limits import MAX_PAGE_SIZE
from app.storage.db.prepared import Prepared
from app.storage.db.tables import documents, trail, trials
from app.storage.ledger.outbox import Outbox
from app.storage.ledger.trail import latest_rows, trail_rows
from app.storage.ledger.trail_writer import TrailWriter
from app.storage.ledger.view import TrialView
from app.trial.assigning import GroupsMemory, RuleUpdate, memories_after
from app.trial.changes.base import Change
from app.trial.changes.disclosures import UnblindedRead
from app.trial.changes.outcomes import OutcomeRecorded
from app.trial.recovery_gate import require_allowed_now
from app.trial.since_restore import PauseWatch
from app.trial.state import TrialState
from app.trial.trail.chain import Event


@cache
def _save_trial(*columns: str) -> Prepared:
    return Prepared(update(trials).where(trials.c.key == bindparam("of_trial")), columns)


def _entries_before_the_pause(connection: Connection, key: str) -> int:
    """Count the entries before the first restore that no resume has followed."""
    resumes = latest_rows(connection, key, action="trial-resumed", limit=1)
    since = trail.c.number > (resumes[0].number if resumes else 0)
    restores = latest_rows(connection, key, since, action="trial-restored", limit=MAX_PAGE_SIZE)
    return restores[-1].number - 1


class Ledger(TrialView):
    """It meets `LiveTrial`. Rows are written in batches, always before anything is next read."""

    def __init__(
        self, connection: Connection, caller: Caller, state: TrialState, now: datetime
    ) -> None:
        """`now` is read once the lock is held, so that times follow the order of events."""
        super().__init__(connection, caller, state)
        self.now = now
        self.outbox = Outbox(connection, state, now)
        self._trail = TrailWriter(connection, state)
        self._saved_state = state.columns
        self._pause: PauseWatch | None = None

    @property
    def connection(self) -> Connection:
        self.people.flush()
        return self._connection

    @property
    def has_changed(self) -> bool:
        """Say whether it has put anything but a read on the audit trail."""
        return self._trail.has_changed_the_trial

    def act_for(self, caller: Caller) -> None:
        """Go on for another caller, as requests that share this transaction do."""
        self.caller = caller
        self.people.caller = caller

    def apply(self, change: Change, actor: Caller | None = None) -> None:
        require_allowed_now(self.state, change)
        event = change.apply(self)
        if event is None:
            return
        self._trail.add(event, actor or self.caller, self.now)
        if self._trail.has_a_full_batch:
            self.people.flush()
            self._trail.flush()
        self.outbox.follow(event)
        if event.participant and self.outbox.counts_toward_planned_events(event):
            person = self.people.find(event.participant)
            assert person is not None, "the entry is about them"
            self.outbox.count_events(event, person)

    def record_outcomes(self, outcomes: Iterable[OutcomeRecorded]) -> None:
        """Apply many outcomes, more quickly than one by one: they read nothing.

        They skip the gate for a restore, which lets every outcome through.
        """
        # This reads the subscribers now, since the database is busy while the entries are made.
        is_announced = self.outbox.has_subscribers_to("outcome.recorded")

        def events() -> Iterator[Event]:
            for outcome in outcomes:
                event = outcome.apply(self)
                if is_announced:
                    self.outbox.follow(event)
                if self.outbox.counts_toward_planned_events(event):
                    self.outbox.count_events(event, outcome.person)
                yield event

        self._trail.add_as_they_come(events(), self.caller, self.now)

    def memory(self, groups: Sequence[str]) -> GroupsMemory:
        return self.rule_memory.of_groups(groups)

    def remember(self, update: RuleUpdate) -> None:
        before = self.memory(update.groups)
        self.rule_memory.save(memories_after(self.state.rule, [update], [before]))

    def since_restore(self) -> PauseWatch:
        """Read the trail from the restore on. A later call reads only what has been added."""
        self._trail.flush()
        key = self.state.key
        if self._pause is None:
            self._pause = PauseWatch(entries_seen=_entries_before_the_pause(self.connection, key))
        for row in trail_rows(self.connection, key, after=self._pause.entries_seen):
            self._pause.follow(row.entry())
        return self._pause

    def add_document(self, kind: str, content: str) -> None:
        row = {"trial": self.state.key, "kind": kind, "content": content}
        self._connection.execute(insert(documents), row)

    def flush(self) -> None:
        """Write everything that is still waiting. It must be called before the commit."""
        if self.outbox.revealed_the_recommendation:
            # It is logged only now: no entry may stand between two stages that the calendar closes.
            self.outbox.revealed_the_recommendation = False
            self.apply(UnblindedRead("whether stopping is recommended, by events"), SERVICE)
        self.outbox.flush(self)
        self.kits.flush()
        self.people.flush()
        self._trail.flush()
        self.rule_memory.flush()
        self._save_state()

    def _save_state(self) -> None:
        state = self.state.columns
        changed = {name: value for name, value in state.items() if value != self._saved_state[name]}
        if changed:
            _save_trial(*changed).run(self._connection, [{"of_trial": self.state.key, **changed}])
            self._saved_state = state
