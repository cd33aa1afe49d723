"""A trial that lives in memory alone, where a replay applies the changes on a trail."""

from collections.abc import Mapping, Sequence
from datetime import datetime

from app.common.requests.text import fold
from app.stats.core.arrays import Chances
from app.stats.core.tally import Records
from app.stats.stopping.schemas import Look
from app.storage.ledger.difference import require
from app.storage.ledger.history import History
from app.storage.ledger.interim import ClosedStage, InterimRecord
from app.storage.ledger.kits_in_memory import KitsInMemory
from app.storage.ledger.person import Person, records_of
from app.storage.ledger.state import TrialState
from app.storage.ledger.store import Memory


class TrialInMemory:
    def __init__(self, state: TrialState) -> None:
        self.state = state
        self.now: datetime = state.created_at
        self.history = History(state, [], [], [])
        self.kits = KitsInMemory()
        self.rule_memory: dict[str, Memory] = {}
        self.documents: dict[str, str] = {}
        self.latest_interim: InterimRecord | None = None
        self._people: dict[str, Person] = {}

    def find(self, participant_id: str) -> Person | None:
        return self._people.get(fold(participant_id))

    def add_person(self, person: Person) -> None:
        first = self._people.setdefault(fold(person.id), person)
        require(first is person, "this id was enrolled before")
        self.history.people.append(person)

    def save_person(self, person: Person) -> None:
        """They were changed in place."""

    def late_people(self) -> list[Person]:
        return [person for person in self.history.people if person.late]

    def targets(self, stratum: int) -> Chances:
        return self.history.probabilities[-1][stratum]

    def add_targets(self, stage: int, first_stratum: int, targets: Sequence[Chances]) -> None:
        if first_stratum:
            self.history.probabilities[stage - 1] += targets
        elif targets:
            self.history.probabilities.append(list(targets))

    def replace_targets(self, targets: Sequence[Chances]) -> None:
        stages = self.history.probabilities
        fits = list(map(len, targets)) == list(map(len, stages[-1]))
        require(fits and len(stages) == self.state.stage, "its probabilities do not fit the stage")
        stages[-1] = list(targets)

    def memory(self, groups: Sequence[str]) -> list[Memory]:
        return [self.rule_memory.get(name, ()) for name in groups]

    def save_memory(self, memory: Mapping[str, Memory]) -> None:
        self.rule_memory |= memory

    def records(self) -> Records:
        return records_of(self.history.people)

    def probabilities(self) -> list[list[Chances]]:
        return self.history.probabilities

    def looks(self) -> list[Look]:
        return self.history.looks

    def add_interim(self, record: InterimRecord) -> None:
        self.latest_interim = record
        self.history.stages.append(ClosedStage.of(record.interim))

    def add_document(self, kind: str, content: str) -> None:
        self.documents[kind] = content
