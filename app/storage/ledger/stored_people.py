"""A trial's participants in the database."""

from collections import Counter
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from sqlalchemy import (
    ColumnElement,
    Connection,
    Select,
    bindparam,
    exists,
    func,
    insert,
    literal_column,
    select,
    true,
    update,
)

from app.common.caller import Caller
from app.common.requests.lookalikes import plain_form
from app.common.requests.text import fold
from app.stats.arrays import Floats
from app.stats.core.records import Records
from app.stats.design.outcome import PRIMARY
from app.storage.db.prepared import Prepared
from app.storage.db.tables import HAS_NO_OUTCOME, measurements, participants
from app.storage.ledger.stored_measurements import StoredMeasurements, is_value_in
from app.storage.ledger.stored_records import IS_ANALYSED, read_records
from app.trial.measurement import Measurement
from app.trial.person import PERSON_COLUMNS, Person, enrolled_around
from app.trial.state import TrialState

_BATCH = 5_000
_KEYS_AT_ONCE = 1_000
_RECENT_PEOPLE = 200
IDS_NAMED = 20
_CHANGING_COLUMNS = (
    "corrected_stratum",
    "corrected_site",
    "corrected_baseline",
    "status",
    "same_as",
    "unblinded",
    "kit",
    "deviations",
)

_CURRENT_SITE = func.coalesce(participants.c.corrected_site, participants.c.site)
_IN_ANY_TRIAL = select(*participants.c[PERSON_COLUMNS])
_IN_THE_TRIAL = _IN_ANY_TRIAL.where(participants.c.trial == bindparam("trial"))
_IN_ORDER = Prepared(
    _IN_THE_TRIAL.where(participants.c.sequence > bindparam("after"))
    .order_by(participants.c.sequence)
    .limit(bindparam("size"))
    .offset(literal_column("0"))
)
_WITH_KEY = Prepared(_IN_ANY_TRIAL.where(participants.c.key == bindparam("key")))
_WITH_KEY_OR_ALIKE = Prepared(
    _IN_ANY_TRIAL.where(
        participants.c.key.in_([bindparam("key"), bindparam("plain")])
        | (participants.c.plain_key == bindparam("plain"))
    ).order_by(participants.c.key != bindparam("key"), participants.c.sequence)
)
_KEYS_IN_USE = select(participants.c.key, participants.c.plain_key).where(
    participants.c.key.in_(bindparam("keys")) | participants.c.plain_key.in_(bindparam("keys"))
)
_COUNTS_BY_SITE = Prepared(
    select(_CURRENT_SITE, func.count())
    .where(participants.c.trial == bindparam("trial"), participants.c.sequence > bindparam("after"))
    .group_by(_CURRENT_SITE)
)
_ADD = Prepared(insert(participants))
_UPDATE_ONE = update(participants).where(
    participants.c.trial == bindparam("of_trial"),
    participants.c.sequence == bindparam("of_sequence"),
)
_SAVE_DETAILS = Prepared(_UPDATE_ONE, _CHANGING_COLUMNS)
_SAVE_HAS_OUTCOME = Prepared(_UPDATE_ONE, ["has_outcome"])


@dataclass(frozen=True)
class Headcount:
    """Some participants: how many, and the first few to have been enrolled."""

    count: int
    first_ids: list[str]


def at_callers_sites(
    caller: Caller, state: TrialState, site: ColumnElement[str]
) -> ColumnElement[bool]:
    """Give the condition that this column names one of the caller's sites."""
    if caller.sites is None:
        return true()
    return site.in_([name for name in state.sites.values() if caller.covers_site(name)])


class StoredPeople:
    """It meets `PeopleStore`, for one transaction.

    Changes are gathered, and are written together by `flush` or before anything is next read.
    A method covers every site unless it says that it keeps to the caller's.
    """

    def __init__(self, connection: Connection, caller: Caller, state: TrialState) -> None:
        self._unflushed = connection
        self.caller = caller
        self._state = state
        self._measurements = StoredMeasurements(connection, state.key)
        self._added: list[Person] = []
        self._changed: dict[int, Person] = {}
        self._has_outcome: dict[int, bool] = {}
        self._unused_keys: set[str] = set()
        """Nobody has one of these as their key or as their plain key."""

    def find(self, participant_id: str) -> Person | None:
        rows = _WITH_KEY.all(self._connection, key=self._key(participant_id))
        return self._person_in(rows)

    def note_unused_ids(self, participant_ids: Iterable[str]) -> None:
        """Learn in one query which of these ids are new, so that `find_alike` need not ask.

        The trial's lock must be held, so that nobody else can take an id meanwhile.
        """
        keys: set[str] = set()
        for participant_id in participant_ids:
            keys |= self._both_keys(participant_id)
        for keys_in_use in self._connection.execute(_KEYS_IN_USE, {"keys": list(keys)}):
            keys.difference_update(keys_in_use)
        self._unused_keys = keys

    def find_alike(self, participant_id: str) -> Person | None:
        """Find whoever has this id, or else the first with one that looks like it."""
        key = self._key(participant_id)
        plain_key = self._plain_key(participant_id)
        if key in self._unused_keys and plain_key in self._unused_keys:
            return None
        rows = _WITH_KEY_OR_ALIKE.all(self._connection, key=key, plain=plain_key)
        return self._person_in(rows)

    def find_many(self, participant_ids: Iterable[str]) -> dict[str, Person]:
        """Find those who have these ids, at any site. Each is given under their folded id."""
        keys = list(dict.fromkeys(self._key(participant_id) for participant_id in participant_ids))
        people = []
        for start in range(0, len(keys), _KEYS_AT_ONCE):
            some_keys = keys[start : start + _KEYS_AT_ONCE]
            people += self._fetch(_IN_ANY_TRIAL.where(participants.c.key.in_(some_keys)))
        return {fold(person.id): person for person in people}

    def everyone(self) -> Iterator[Person]:
        return self._in_order(condition=None)

    def at_own_sites(self, after: int = 0, limit: int | None = None) -> Iterator[Person]:
        """Give those at the caller's sites, in order of enrolment."""
        condition = None if self.caller.sites is None else self._is_at_own_site()
        if limit:
            return iter(self._batch(condition, after, limit))
        return self._in_order(condition, after)

    def awaiting_outcome(self, after: int, batch: int) -> Iterator[Person]:
        """Give those at the caller's sites whose outcome is expected, in order of enrolment."""
        is_expected = participants.c.status.in_(("active", "randomized_in_error"))
        return self._in_order(self._is_at_own_site() & HAS_NO_OUTCOME & is_expected, after, batch)

    def in_follow_up(self, after: int, batch: int) -> Iterator[Person]:
        """Give the active participants at the caller's sites, in order of enrolment."""
        is_active = participants.c.status == "active"
        return self._in_order(self._is_at_own_site() & is_active, after, batch)

    def latest(self, limit: int, before: int | None = None) -> list[Person]:
        """Give the newest at the caller's sites, newest first."""
        is_earlier = participants.c.sequence < (before or self._state.enrolled + 1)
        query = _IN_THE_TRIAL.where(self._is_at_own_site(), is_earlier)
        return self._fetch(query.order_by(participants.c.sequence.desc()).limit(limit))

    def among(self, plain_ids: Iterable[str]) -> list[Person]:
        """Give those at the caller's sites whose ids have one of these plain forms."""
        keys = [f"{self._state.key}/{plain}" for plain in plain_ids]
        query = _IN_ANY_TRIAL.where(
            participants.c.key.in_(keys) | participants.c.plain_key.in_(keys)
        )
        people = self._fetch(query.order_by(participants.c.sequence))
        return [person for person in people if self.caller.covers_site(person.current_site)]

    def with_late_outcome(self) -> list[Person]:
        return list(self._in_order(self._has_late_outcome()))

    def with_late_value(self) -> list[Person]:
        late = select(measurements.c.sequence).where(
            measurements.c.trial == self._state.key, measurements.c.late
        )
        return list(self._in_order(participants.c.sequence.in_(late)))

    def with_deviations(self) -> list[Person]:
        return list(self._in_order(participants.c.deviations.is_not(None)))

    def count_late_outcomes(self) -> Headcount:
        return self._headcount(self._has_late_outcome())

    def count_without_outcome(self) -> Headcount:
        return self._headcount(HAS_NO_OUTCOME)

    def count_events(self) -> int:
        """Add up the events of a count or a time to an event, over all arms."""
        query = select(func.sum(measurements.c.value)).where(
            is_value_in(self._state.key),
            measurements.c.value > 0,
            exists().where(
                self._is_in_trial(), participants.c.sequence == measurements.c.sequence, IS_ANALYSED
            ),
        )
        return round(self._connection.scalar(query) or 0)

    def recent_by_site(self) -> Counter[str | None]:
        """Count the latest participants at each site."""
        after = self._state.enrolled - _RECENT_PEOPLE
        rows = _COUNTS_BY_SITE.all(self._connection, trial=self._state.key, after=after)
        return Counter({row[0]: row[1] for row in rows})

    def outcomes_around(self, person: Person, outcome: str) -> list[float]:
        self.flush()
        values = self._measurements.values_between(outcome, *enrolled_around(person))
        return [value for sequence, value in values.items() if sequence != person.sequence]

    def outcomes_spanning(self, people: Sequence[Person], outcome: str) -> list[float]:
        """Give this outcome's values of these people, and of those enrolled between or near."""
        self.flush()
        spans = [enrolled_around(person) for person in people]
        first, _ = min(spans)
        _, last = max(spans)
        return list(self._measurements.values_between(outcome, first, last).values())

    def records(self) -> Records:
        return read_records(self._connection, self._state)

    def enrolment_times(self) -> Floats:
        query = select(participants.c.enrolled_at).where(self._is_in_trial(), IS_ANALYSED)
        times = self._connection.scalars(query.order_by(participants.c.sequence))
        return np.array([time.timestamp() for time in times])

    def has_stray_measurements(self) -> bool:
        """Say whether any measurement is of a sequence number that nobody has."""
        is_enrolled = measurements.c.sequence.between(1, self._state.enrolled)
        stray = exists().where(measurements.c.trial == self._state.key, ~is_enrolled)
        return bool(self._connection.scalar(select(stray)))

    def sequences_without_outcome(self) -> list[int]:
        """List those whose `has_outcome` is false, in order."""
        query = select(participants.c.sequence).where(self._is_in_trial(), HAS_NO_OUTCOME)
        return sorted(self._connection.scalars(query))

    def add(self, person: Person) -> None:
        self._added.append(person)
        if self._unused_keys:
            self._unused_keys -= self._both_keys(person.id)

    def save(self, person: Person) -> None:
        self._changed[person.sequence] = person

    def add_measurement(self, person: Person, measurement: Measurement) -> None:
        self._measurements.add(person, measurement)
        self._attach(person, measurement)

    def save_measurement(self, person: Person, measurement: Measurement) -> None:
        self._measurements.save(person, measurement)
        self._attach(person, measurement)

    def flush(self) -> None:
        if self._added:
            _ADD.run(self._unflushed, [self._new_row(person) for person in self._added])
            self._added = []
        if self._changed:
            rows = [self._details(person) for person in self._changed.values()]
            _SAVE_DETAILS.run(self._unflushed, rows)
            self._changed = {}
        self._measurements.flush()
        if self._has_outcome:
            columns: dict[str, Sequence[object]] = {
                "of_trial": [self._state.key] * len(self._has_outcome),
                "of_sequence": list(self._has_outcome),
                "has_outcome": list(self._has_outcome.values()),
            }
            _SAVE_HAS_OUTCOME.run_columns(self._unflushed, columns)
            self._has_outcome = {}

    @property
    def _connection(self) -> Connection:
        self.flush()
        return self._unflushed

    def _attach(self, person: Person, measurement: Measurement) -> None:
        person.keep_measurement(measurement)
        if measurement.outcome == PRIMARY:
            self._has_outcome[person.sequence] = person.outcome is not None

    def _key(self, participant_id: str) -> str:
        return f"{self._state.key}/{fold(participant_id)}"

    def _plain_key(self, participant_id: str) -> str:
        return f"{self._state.key}/{plain_form(participant_id)}"

    def _both_keys(self, participant_id: str) -> set[str]:
        return {self._key(participant_id), self._plain_key(participant_id)}

    def _is_in_trial(self) -> ColumnElement[bool]:
        return participants.c.trial == self._state.key

    def _is_at_own_site(self) -> ColumnElement[bool]:
        return at_callers_sites(self.caller, self._state, _CURRENT_SITE)

    def _has_late_outcome(self) -> ColumnElement[bool]:
        late = select(measurements.c.sequence).where(
            is_value_in(self._state.key), measurements.c.late
        )
        return participants.c.sequence.in_(late)

    def _headcount(self, condition: ColumnElement[bool]) -> Headcount:
        """Count those who are analysed, but name only those at the caller's sites."""
        wanted = self._is_in_trial() & IS_ANALYSED & condition
        count = self._connection.scalar(
            select(func.count()).select_from(participants).where(wanted)
        )
        query = select(participants.c.id).where(wanted, self._is_at_own_site())
        ids = self._connection.scalars(query.order_by(participants.c.sequence).limit(IDS_NAMED))
        return Headcount(count or 0, list(ids))

    def _in_order(
        self, condition: ColumnElement[bool] | None, after: int = 0, size: int = _BATCH
    ) -> Iterator[Person]:
        while True:
            batch = self._batch(condition, after, size)
            yield from batch
            if len(batch) < size:
                return
            after = batch[-1].sequence

    def _batch(self, condition: ColumnElement[bool] | None, after: int, size: int) -> list[Person]:
        if condition is None:
            rows = _IN_ORDER.rows(self._connection, trial=self._state.key, after=after, size=size)
            return self._people_in(rows)
        query = _IN_THE_TRIAL.where(condition, participants.c.sequence > after)
        return self._fetch(query.order_by(participants.c.sequence).limit(size))

    def _fetch(self, query: Select[*tuple[Any, ...]]) -> list[Person]:
        return self._people_in(self._connection.execute(query, {"trial": self._state.key}))

    def _people_in(self, rows: Iterable[Sequence[Any]]) -> list[Person]:
        people = [Person(*row) for row in rows]
        self._measurements.load_into(people)
        return people

    def _person_in(self, rows: list[Sequence[Any]]) -> Person | None:
        if not rows:
            return None
        [person] = self._people_in(rows[:1])
        return person

    def _details(self, person: Person) -> dict[str, object]:
        details = {name: getattr(person, name) for name in _CHANGING_COLUMNS}
        return details | {"of_trial": self._state.key, "of_sequence": person.sequence}

    def _new_row(self, person: Person) -> dict[str, object]:
        key = self._key(person.id)
        plain_key = self._plain_key(person.id)
        row = {name: getattr(person, name) for name in PERSON_COLUMNS}
        return row | {
            "trial": self._state.key,
            "key": key,
            "plain_key": None if plain_key == key else plain_key,
            "follows": person.sequence - 1 if person.sequence > 1 else None,
            # Taking it from here spares an update of the row that is being added.
            "has_outcome": self._has_outcome.pop(person.sequence, False),
        }
