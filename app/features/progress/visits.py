"""One participant's readouts and outcomes, with when each is due and whether it has come."""

from datetime import datetime
from typing import Literal

from pydantic import BaseModel, Field

from app.features.progress.overdue import OutcomeDeadline, OutcomeProgress
from app.stats.design.design import Design
from app.stats.design.outcome import PRIMARY
from app.trial.person import Person
from app.trial.state import TrialState

VisitRole = Literal["readout", "primary", "secondary", "safety"]


class Visit(BaseModel):
    outcome: str | None = Field(description="Its name. Null for the primary outcome.")
    role: VisitRole
    progress: OutcomeProgress
    due_at: datetime | None = Field(description="If it is still awaited, and is due by days.")


def visits_of(state: TrialState, person: Person, now: datetime) -> list[Visit]:
    """List the readouts in order, the primary outcome, and then the secondary ones."""
    design = state.design
    primary = [PRIMARY] if design.outcome.kind.is_measured else []
    visits = []
    for name in (*design.readouts, *primary, *design.secondary_names):
        deadline = OutcomeDeadline.of(state, within=None, now=now, outcome=name)
        progress = deadline.progress(person)
        is_awaited = progress in ("not_yet_due", "overdue")
        visit = Visit(
            outcome=name or None,
            role=_role(design, name),
            progress=progress,
            due_at=deadline.due_at(person) if is_awaited else None,
        )
        visits.append(visit)
    return visits


def _role(design: Design, name: str) -> VisitRole:
    if name == PRIMARY:
        return "primary"
    if name not in design.secondary:
        return "readout"
    return "safety" if design.secondary[name].safety else "secondary"
