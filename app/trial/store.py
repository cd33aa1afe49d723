"""What a change to a trial is applied to: the database in the service, and memory in a replay."""

from collections.abc import Iterable, Sequence
from datetime import datetime
from typing import Protocol

from app.stats.arrays import Chances, Floats
from app.stats.core.records import Records
from app.stats.results.schemas import Look
from app.trial.assigning import RuleUpdate
from app.trial.interim import InterimRecord
from app.trial.kit import KitStore
from app.trial.measurement import Measurement
from app.trial.person import Person
from app.trial.screening import ScreeningStore
from app.trial.since_restore import PauseWatch
from app.trial.state import TrialState


class PeopleStore(Protocol):
    """A trial's participants, at every site."""

    def find(self, participant_id: str) -> Person | None: ...

    def everyone(self) -> Iterable[Person]:
        """Give them in order of enrolment."""

    def with_late_value(self) -> list[Person]:
        """Give those with a value of any outcome or readout that came too late for the report."""

    def with_deviations(self) -> list[Person]:
        """Give those who have, or had, any deviation, in order of enrolment."""

    def records(self) -> Records:
        """Give the records of everyone, more quickly than `records_of` would.

        Earlier reports, secondary outcomes and deviations may be left out, since the open stage's
        interim has no use for them.
        """

    def enrolment_times(self) -> Floats:
        """Give the time of randomization of each record, in seconds since 1970."""

    def outcomes_around(self, person: Person, outcome: str) -> list[float]:
        """Give the values of the others who were enrolled at about the same time as they were."""

    def add(self, person: Person) -> None: ...

    def save(self, person: Person) -> None:
        """Save their details. Their assignment never changes, and measurements are saved apart."""

    def add_measurement(self, person: Person, measurement: Measurement) -> None:
        """Store a new version of a value, and give it to the person."""

    def save_measurement(self, person: Person, measurement: Measurement) -> None:
        """Store a version's new `delay`, `late` or `superseded`, and give it to the person."""


class StageStore(Protocol):
    """The probabilities that each stage runs with, and the interims of those that have closed."""

    def targets(self, stratum: int) -> Chances:
        """Give the open stage's probabilities."""

    def probabilities(self) -> list[list[Chances]]:
        """Give them by stage and stratum, for each enrolling stage that has opened."""

    def closing_times(self) -> list[datetime]: ...

    def looks(self) -> list[Look]: ...

    def add_targets(self, stage: int, first_stratum: int, targets: Sequence[Chances]) -> None:
        """Store probabilities for strata that have none in this stage yet."""

    def replace_targets(self, targets: Sequence[Chances]) -> None:
        """Store other probabilities for the open stage, as an import does."""

    def add_interim(self, record: InterimRecord) -> None: ...


class ReadableTrial(Protocol):
    """A trial's state with its people, stages and kits, for code that only looks."""

    state: TrialState

    @property
    def people(self) -> PeopleStore: ...

    @property
    def stages(self) -> StageStore: ...

    @property
    def kits(self) -> KitStore: ...

    @property
    def screening(self) -> ScreeningStore: ...


class TrialStore(ReadableTrial, Protocol):
    """A trial that a change can be applied to."""

    now: datetime
    """The time of the change."""

    def remember(self, update: RuleUpdate) -> None:
        """Tell the assignment rule of someone who has been given an arm."""

    def since_restore(self) -> PauseWatch:
        """Give what has been entered since the trial was restored from a backup."""

    def add_document(self, kind: str, content: str) -> None: ...
