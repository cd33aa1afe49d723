"""What a change to a trial is applied to: the database in the service, and memory in a replay."""

from collections.abc import Sequence
from datetime import datetime
from typing import Protocol

from app.stats.core.tally import Records
from app.stats.stopping.schemas import Look
from app.storage.ledger.draw import Cell
from app.storage.ledger.interim import InterimRecord
from app.storage.ledger.person import Person
from app.storage.ledger.state import TrialState


class TrialStore(Protocol):
    state: TrialState
    now: datetime

    def find(self, participant_id: str) -> Person | None: ...

    def add_person(self, person: Person) -> None: ...

    def save_person(self, person: Person) -> None: ...

    def cell(self, stratum: int) -> Cell: ...

    def save_cell(self, stratum: int, cell: Cell) -> None: ...

    def open_cells(self, probabilities: Sequence[float]) -> None:
        """Those of a stage that has just opened; none if it enrols nobody."""

    def records(self) -> Records: ...

    def probabilities(self) -> list[list[float]]: ...

    def looks(self) -> list[Look]: ...

    def add_interim(self, record: InterimRecord) -> None: ...

    def add_document(self, kind: str, content: str) -> None: ...
