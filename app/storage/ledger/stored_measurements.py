"""A trial's measurements in the database."""

from collections.abc import Iterable, Sequence
from operator import itemgetter
from typing import Any

from sqlalchemy import ColumnElement, Connection, bindparam, insert, select, update

from app.stats.design.outcome import PRIMARY
from app.storage.db.prepared import Prepared
from app.storage.db.tables import measurements
from app.trial.measurement import Measurement
from app.trial.person import Person

_Key = tuple[int, str, int]
"""A participant's sequence number, an outcome's name, and a version."""

_CHANGING_COLUMNS = ("delay", "late", "superseded")
_OF_THE_TRIAL = (
    select(measurements.c.sequence, *measurements.c[Measurement._fields])
    .where(measurements.c.trial == bindparam("trial"))
    .order_by(measurements.c.sequence, measurements.c.outcome, measurements.c.version)
)
_BETWEEN = Prepared(
    _OF_THE_TRIAL.where(measurements.c.sequence.between(bindparam("first"), bindparam("last")))
)
_VALUES_BETWEEN = Prepared(
    select(measurements.c.sequence, measurements.c.value).where(
        measurements.c.trial == bindparam("trial"),
        measurements.c.sequence.between(bindparam("first"), bindparam("last")),
        measurements.c.outcome == bindparam("outcome"),
        measurements.c.superseded.is_(None),
    )
)
_ADD = Prepared(insert(measurements))
_SAVE = Prepared(
    update(measurements).where(
        measurements.c.trial == bindparam("of_trial"),
        measurements.c.sequence == bindparam("of_sequence"),
        measurements.c.outcome == bindparam("of_outcome"),
        measurements.c.version == bindparam("of_version"),
    ),
    _CHANGING_COLUMNS,
)


def is_value_in(trial: str, outcome: str = PRIMARY) -> ColumnElement[bool]:
    """Give the condition that a row is a value in force of this trial's outcome of this name."""
    in_force = measurements.c.superseded.is_(None)
    return (measurements.c.trial == trial) & (measurements.c.outcome == outcome) & in_force


class StoredMeasurements:
    """Changes wait here until `flush`, which `StoredPeople` calls before it reads anything."""

    def __init__(self, connection: Connection, trial: str) -> None:
        self._connection = connection
        self._trial = trial
        self._added: dict[_Key, Measurement] = {}
        self._changed: dict[_Key, Measurement] = {}

    def load_into(self, people: Sequence[Person]) -> None:
        """Give each of these people their measurements."""
        if not people:
            return
        by_sequence = {person.sequence: person for person in people}
        for row in self._rows_of(list(by_sequence)):
            person = by_sequence.get(row[0])
            if person is not None:
                person.measurements += (Measurement._make(row[1:]),)
        for person in people:
            if len(person.measurements) > 1:
                # A database orders the outcomes' names by its own language's rules.
                person.measurements = tuple(sorted(person.measurements, key=itemgetter(0, 1)))

    def values_between(self, outcome: str, first: int, last: int) -> dict[int, float]:
        """Give this outcome's values of those with these sequence numbers or ones between."""
        rows = _VALUES_BETWEEN.all(
            self._connection, trial=self._trial, first=first, last=last, outcome=outcome
        )
        return {row[0]: row[1] for row in rows}

    def add(self, person: Person, measurement: Measurement) -> None:
        self._added[person.sequence, measurement.outcome, measurement.version] = measurement

    def save(self, person: Person, measurement: Measurement) -> None:
        key = (person.sequence, measurement.outcome, measurement.version)
        if key in self._added:
            self._added[key] = measurement
        else:
            self._changed[key] = measurement

    def flush(self) -> None:
        # The database allows one value in force, so the old one must be superseded first.
        if self._changed:
            _SAVE.run(self._connection, [self._changes(*item) for item in self._changed.items()])
            self._changed = {}
        if self._added:
            values_by_column = zip(*self._added.values(), strict=True)
            columns: dict[str, Sequence[object]] = {
                "trial": [self._trial] * len(self._added),
                "sequence": [sequence for sequence, _, _ in self._added],
                **dict(zip(Measurement._fields, values_by_column, strict=True)),
            }
            _ADD.run_columns(self._connection, columns)
            self._added = {}

    def _rows_of(self, sequences: list[int]) -> Iterable[Sequence[Any]]:
        """Give the rows of these people, and perhaps of others who were enrolled between them."""
        first = min(sequences)
        last = max(sequences)
        # A range is quicker to ask for than a list, unless most of it is not wanted.
        if last - first < 2 * len(sequences):
            return _BETWEEN.rows(self._connection, trial=self._trial, first=first, last=last)
        query = _OF_THE_TRIAL.where(measurements.c.sequence.in_(sequences))
        return self._connection.execute(query, {"trial": self._trial})

    def _changes(self, key: _Key, measurement: Measurement) -> dict[str, object]:
        sequence, outcome, version = key
        changes = {name: getattr(measurement, name) for name in _CHANGING_COLUMNS}
        return changes | {
            "of_trial": self._trial,
            "of_sequence": sequence,
            "of_outcome": outcome,
            "of_version": version,
        }
