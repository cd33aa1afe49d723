"""A trial that lives in memory alone, where a replay applies the changes on a trail."""

from collections.abc import Sequence
from datetime import datetime

from app.common.requests.text import fold
from app.stats.core.tally import Records
from app.stats.stopping.schemas import Look
from app.storage.ledger.difference import require
from app.storage.ledger.draw import Cell
from app.storage.ledger.history import History
from app.storage.ledger.interim import ClosedStage, InterimRecord
from app.storage.ledger.person import Person, records_of
from app.storage.ledger.state import TrialState


class TrialInMemory:
    def __init__(self, state: TrialState) -> None:
        self.state = state
        self.now: datetime = state.created_at
        self.history = History(state, [], [], [])
        self.cells: list[Cell] = []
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

    def cell(self, stratum: int) -> Cell:
        return self.cells[stratum]

    def save_cell(self, stratum: int, cell: Cell) -> None:
        self.cells[stratum], self.history.probabilities[-1][stratum] = cell, cell.probability

    def open_cells(self, probabilities: Sequence[float]) -> None:
        self.cells = [Cell(probability) for probability in probabilities]
        if probabilities:
            self.history.probabilities.append(list(probabilities))

    def records(self) -> Records:
        return records_of(self.history.people)

    def probabilities(self) -> list[list[float]]:
        return self.history.probabilities

    def looks(self) -> list[Look]:
        return self.history.looks

    def add_interim(self, record: InterimRecord) -> None:
        self.latest_interim = record
        self.history.stages.append(ClosedStage.of(record.interim))

    def add_document(self, kind: str, content: str) -> None:
        self.documents[kind] = content
