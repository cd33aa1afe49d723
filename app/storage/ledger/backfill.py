"""Taking in assignments that were made elsewhere, or made here and lost, stage by stage."""

from collections import defaultdict
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from datetime import datetime
from typing import Literal

from app.storage.ledger.draw import Cell
from app.storage.ledger.ledger import Ledger
from app.storage.ledger.person import Person
from app.storage.ledger.stages import close_stage


@dataclass(frozen=True, slots=True)
class PastOutcome:
    person: Person
    value: float
    observed_at: datetime | None
    stage: int


def backfill(
    ledger: Ledger,
    people: Sequence[Person],
    arrivals: Sequence[PastOutcome],
    open_stage: int,
    trigger: Literal["import", "recovery"],
    reason: str | None,
    *,
    before_enrolling: Callable[[Person, Cell], None] | None = None,
    before_closing: Callable[[dict[int, Cell]], None] | None = None,
) -> None:
    """Live through the stages again until `open_stage` is open. `people` are in stage order."""
    state = ledger.state
    enrolling: dict[int, list[Person]] = defaultdict(list)
    arriving: dict[int, list[tuple[Person, float, datetime | None]]] = defaultdict(list)
    for person in people:
        enrolling[person.stage].append(person)
    for arrival in arrivals:
        arriving[arrival.stage].append((arrival.person, arrival.value, arrival.observed_at))
    while True:
        cells = dict(enumerate(ledger.cells()))
        for person in enrolling[state.stage]:
            if before_enrolling:
                before_enrolling(person, cells[person.stratum])
            cells[person.stratum] = cells[person.stratum].after(person.arm)
        ledger.add_people(enrolling[state.stage], reason)
        ledger.save_counts(cells)
        ledger.add_outcomes(arriving[state.stage], reason)
        if state.stage >= open_stage:
            return
        if before_closing:
            before_closing(cells)
        ends = state.protocol.stage_ends
        close_stage(ledger, trigger, min(ends[state.stage - 1], ledger.now) if ends else None)
