"""Changing a trial while its lock is held. Each change and its trail entry commit together."""

from collections.abc import Sequence
from dataclasses import dataclass
from datetime import datetime
from functools import cache

from sqlalchemy import bindparam, insert, update

from app.common.policy import Caller
from app.storage.db.prepared import Prepared
from app.storage.db.tables import allocations, documents, participants, trail, trials
from app.storage.ledger.chain import Event, Fields, digest, entry_text
from app.storage.ledger.draw import Cell
from app.storage.ledger.person import CHANGING_FIELDS, PERSON_FIELDS, Person
from app.storage.ledger.view import TrialView

_BATCH = 2_000

_ADD_ENTRY = Prepared(insert(trail))
_ADD_PERSON = Prepared(insert(participants))
_ADD_CELL = Prepared(insert(allocations))
_SAVE_PERSON = Prepared(
    update(participants).where(
        participants.c.trial == bindparam("of_trial"),
        participants.c.sequence == bindparam("of_sequence"),
    ),
    CHANGING_FIELDS,
)
_SAVE_CELL = Prepared(
    update(allocations).where(
        allocations.c.trial == bindparam("of_trial"),
        allocations.c.stage == bindparam("of_stage"),
        allocations.c.stratum == bindparam("of_stratum"),
    ),
    Cell._fields,
)


@cache
def _save_trial(*columns: str) -> Prepared:
    return Prepared(update(trials).where(trials.c.key == bindparam("of_trial")), columns)


@dataclass
class Ledger(TrialView):
    now: datetime
    """Read once the lock is held, so that times follow the order of events."""

    def __post_init__(self) -> None:
        self._saved = dict(vars(self.state))
        self._entries: list[Fields] = []

    def record(self, event: Event, actor: Caller | None = None) -> None:
        state = self.state
        state.trail_length += 1
        text = entry_text(
            event, state.trail_length, state.trail_head, self.now, actor or self.caller
        )
        state.trail_head = digest(text)
        self._entries.append(
            {
                "chain": state.key,
                "number": state.trail_length,
                # NULL is for entries about the whole trial, which a monitor at any site may read.
                "site": event.participant and (event.site or ""),
                "content": text,
                "hash": state.trail_head,
            }
        )
        if len(self._entries) >= _BATCH:
            self._write_entries()

    def add_people(self, people: Sequence[Person], reason: str | None = None) -> None:
        """People whose sequence numbers come next, in the open stage."""
        for person in people:
            self.state.count_enrolment()
            fields = person.assignment_fields(self.state.design)
            self.record(person.event("participant-enrolled", new=fields, reason=reason))
        for start in range(0, len(people), _BATCH):
            rows = [self._new_row(person) for person in people[start : start + _BATCH]]
            _ADD_PERSON.run(self.connection, rows)

    def add_outcomes(
        self, outcomes: Sequence[tuple[Person, float, datetime | None]], reason: str | None = None
    ) -> None:
        """Each is a person with no outcome, the value, and when it was observed."""
        state = self.state
        for person, value, observed_at in outcomes:
            person.take_outcome(
                value, observed_at, state.stage, self.now, late=state.takes_late_outcomes
            )
            state.outcomes += 1
            self.record(person.event("outcome-recorded", None, person.outcome_fields(), reason))
        self.save_people([person for person, _, _ in outcomes])

    def save_people(self, people: Sequence[Person]) -> None:
        """All but the assignment, which the database would refuse to change."""
        for start in range(0, len(people), _BATCH):
            rows = [
                {name: getattr(person, name) for name in CHANGING_FIELDS}
                | {"of_trial": self.state.key, "of_sequence": person.sequence}
                for person in people[start : start + _BATCH]
            ]
            _SAVE_PERSON.run(self.connection, rows)

    def open_cells(self, probabilities: Sequence[float]) -> None:
        where = {"trial": self.state.key, "stage": self.state.stage}
        rows = [
            {**where, "stratum": stratum, **Cell(probability)._asdict()}
            for stratum, probability in enumerate(probabilities)
        ]
        _ADD_CELL.run(self.connection, rows)

    def save_counts(self, cells: dict[int, Cell]) -> None:
        """Only `dbcd` reads the counts, so a plain coin is spared the write."""
        if self.state.design.allocation.assignment == "dbcd":
            self.save_cells(cells)

    def save_cells(self, cells: dict[int, Cell]) -> None:
        where = {"of_trial": self.state.key, "of_stage": self.state.stage}
        rows = [{**where, "of_stratum": at, **cell._asdict()} for at, cell in cells.items()]
        _SAVE_CELL.run(self.connection, rows)

    def add_document(self, kind: str, content: str) -> None:
        row = {"trial": self.state.key, "kind": kind, "content": content}
        self.connection.execute(insert(documents), row)

    def flush(self) -> None:
        self._write_entries()
        state = vars(self.state)
        if changed := {name: value for name, value in state.items() if value != self._saved[name]}:
            _save_trial(*changed).run(self.connection, [{"of_trial": self.state.key, **changed}])
            self._saved = dict(state)

    def _write_entries(self) -> None:
        _ADD_ENTRY.run(self.connection, self._entries)
        self._entries = []

    def _new_row(self, person: Person) -> Fields:
        return {name: getattr(person, name) for name in PERSON_FIELDS} | {
            "trial": self.state.key,
            "key": self.key_of(person.id),
            "follows": person.sequence - 1 or None,
        }
