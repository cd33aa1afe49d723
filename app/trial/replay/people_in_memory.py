"""A trial's participants in a replay."""

import numpy as np

from app.common.requests.text import fold
from app.stats.arrays import Floats
from app.stats.core.records import Records
from app.trial.as_records import enrolment_times_of, record_row, records_of
from app.trial.measurement import Measurement
from app.trial.person import Person, enrolled_around
from app.trial.state import TrialState
from app.trial.trail.verification import require

_RECORD_WIDTH = 5  # The length of a `record_row`.


class PeopleInMemory:
    """A `PeopleStore` that hands out the very people that it holds.

    A change alters a person in place, so saving only notes that their record is out of date.
    """

    def __init__(self, state: TrialState, people: list[Person]) -> None:
        """Everyone who is added is appended to `people`, which starts empty."""
        self._state = state
        self._people = people
        self._by_id: dict[str, Person] = {}
        self._record_rows = np.empty((0, _RECORD_WIDTH))
        self._is_analysed = np.empty(0, np.bool_)
        self._changed: list[Person] = []

    def find(self, participant_id: str) -> Person | None:
        return self._by_id.get(fold(participant_id))

    def everyone(self) -> list[Person]:
        return self._people

    def with_late_value(self) -> list[Person]:
        return [person for person in self._people if person.has_late_value]

    def with_deviations(self) -> list[Person]:
        return [person for person in self._people if person.deviations]

    def records(self) -> Records:
        """Give what `records_of` would, reading again only those who have changed."""
        if self._state.design.outcome.kind.is_followed or self._state.design.readouts:
            return records_of(self._state.design, self._people)
        self._update_record_rows()
        baseline = []
        if self._people and self._people[0].baseline:
            baseline = [
                person.corrected_baseline or person.baseline
                for person in self._people
                if person.analysed
            ]
        return Records.from_rows(self._record_rows[self._is_analysed], baseline)

    def enrolment_times(self) -> Floats:
        return enrolment_times_of(self._people)

    def outcomes_around(self, person: Person, outcome: str) -> list[float]:
        first, last = enrolled_around(person)
        others = [other for other in self._people[first - 1 : last] if other is not person]
        in_force = [other.current(outcome) for other in others]
        return [measurement.value for measurement in in_force if measurement is not None]

    def add(self, person: Person) -> None:
        first_with_id = self._by_id.setdefault(fold(person.id), person)
        require(first_with_id is person, "this id was enrolled before")
        self._people.append(person)
        self._changed.append(person)

    def save(self, person: Person) -> None:
        self._changed.append(person)

    def add_measurement(self, person: Person, measurement: Measurement) -> None:
        person.keep_measurement(measurement)
        self._changed.append(person)

    def save_measurement(self, person: Person, measurement: Measurement) -> None:
        self.add_measurement(person, measurement)

    def _update_record_rows(self) -> None:
        """Make room for newcomers, and write the rows of all who are new or have changed."""
        self._record_rows = np.resize(self._record_rows, (len(self._people), _RECORD_WIDTH))
        self._is_analysed = np.resize(self._is_analysed, len(self._people))
        if self._changed:
            positions = [person.sequence - 1 for person in self._changed]
            rows = [record_row(person) for person in self._changed]
            self._record_rows[positions] = np.array(rows, np.float64)
            self._is_analysed[positions] = [person.analysed for person in self._changed]
            self._changed = []
