"""How far a trial has come, from counts and a few rows, so that it is quick for any size."""

from collections import Counter
from dataclasses import dataclass
from datetime import datetime

from sqlalchemy import func, select

from app.features.progress.ending import late_outcomes
from app.stats.core.schemas import Note
from app.storage.db.tables import participants
from app.storage.ledger.context import TrialContext
from app.storage.ledger.view import TrialView
from app.trial.report.recruitment import recruitment_plan
from app.trial.report.schemas import DatedCount
from app.trial.state import TrialState

_POINTS = 60


@dataclass(frozen=True)
class Progress:
    stage_filling: tuple[int, int] | None
    reached: list[tuple[datetime, int]]
    """When the trial had so many, at even steps from the first participant to the latest."""
    plan: list[DatedCount]
    enrolled_by_site: Counter[str | None]
    """Everyone at their present site, with those who withdrew."""
    withdrawn_by_site: Counter[str | None]
    warnings: list[Note]


def progress(context: TrialContext) -> Progress:
    with context.read() as view:
        state, c = view.state, participants.c
        steps = {1 + (state.enrolled - 1) * at // _POINTS for at in range(_POINTS + 1)}
        query = select(c.enrolled_at, c.sequence).where(c.trial == state.key, c.sequence.in_(steps))
        rows = view.connection.execute(query.order_by(c.sequence)).all()
        # Imported people need not stand in the order of their dates.
        reached = list(zip(sorted(row[0] for row in rows), (row[1] for row in rows), strict=True))
        plan = recruitment_plan(state, (reached[0][0] if reached else state.created_at).date())
        enrolled, withdrawn = _by_site(view)
        warnings = list(late_outcomes(view))
    return Progress(_filling(state), reached, plan, enrolled, withdrawn, warnings)


def stage_filling(context: TrialContext) -> tuple[int, int] | None:
    with context.read() as view:
        return _filling(view.state)


def _by_site(view: TrialView) -> tuple[Counter[str | None], Counter[str | None]]:
    """Count the participants at each site, and those of them who withdrew."""
    c = participants.c
    site = func.coalesce(c.corrected_site, c.site)
    query = select(site, c.status, func.count()).where(c.trial == view.state.key)
    enrolled: Counter[str | None] = Counter()
    withdrawn: Counter[str | None] = Counter()
    for name, status, count in view.connection.execute(query.group_by(site, c.status)):
        enrolled[name] += count
        if status == "withdrawn":
            withdrawn[name] += count
    return enrolled, withdrawn


def _filling(state: TrialState) -> tuple[int, int] | None:
    """How many the open stage has, and how many places. The last takes all that are left."""
    if not (sizes := state.design.stages[state.stage - 1 :]):
        return None
    room = state.stage_enrolled + max(state.design.size - state.enrolled, 0)
    return state.stage_enrolled, min(sizes[0], room) if len(sizes) > 1 else room
