"""How far a trial has come, from counts, sums by day and a few rows, so that it stays quick."""

from collections import Counter
from dataclasses import dataclass
from datetime import datetime

from sqlalchemy import case, func, select

from app.common import clock
from app.features.progress.ending import late_outcome_notes
from app.features.progress.forecast import forecast
from app.features.progress.forecast_schemas import Forecast
from app.features.progress.schemas import EventCount
from app.features.progress.stages import StageFilling, open_stage_filling
from app.stats.core.schemas import Note
from app.storage.db.tables import participants
from app.storage.ledger.context import TrialContext
from app.storage.ledger.view import TrialView
from app.trial.report.recruitment import recruitment_plan
from app.trial.report.schemas import DatedCount

_CHART_STEPS = 60


@dataclass(frozen=True)
class Progress:
    """What a trial's dashboard shows of its recruitment."""

    stage_filling: StageFilling | None
    reached: list[tuple[datetime, int]]
    """When the trial had so many, at even steps from the first participant to the latest."""
    plan: list[DatedCount]
    enrolled_by_site: Counter[str | None]
    """This counts everyone at their present site, including those who withdrew.

    It is empty in a trial with fewer than two sites.
    """
    withdrawn_by_site: Counter[str | None]
    warnings: list[Note]
    events: EventCount | None
    forecast: Forecast | None


def progress(context: TrialContext) -> Progress:
    with context.read() as view:
        state = view.state
        reached = _recruitment_curve(view)
        started_at = state.created_at
        if reached:
            started_at, _ = reached[0]
        plan = recruitment_plan(state, started_at.date())
        enrolled_by_site, withdrawn_by_site = _count_by_site(view)
        warnings = list(late_outcome_notes(view))
        events = EventCount.of(state.design, view.people.count_events)
        dates = forecast(view, clock.now().date())
    return Progress(
        forecast=dates,
        events=events,
        stage_filling=open_stage_filling(state),
        reached=reached,
        plan=plan,
        enrolled_by_site=enrolled_by_site,
        withdrawn_by_site=withdrawn_by_site,
        warnings=warnings,
    )


def stage_filling(context: TrialContext) -> StageFilling | None:
    with context.read() as view:
        return open_stage_filling(view.state)


def _recruitment_curve(view: TrialView) -> list[tuple[datetime, int]]:
    """Give times with the number enrolled by then, from a few evenly spaced participants."""
    state = view.state
    sampled_sequences = {
        1 + (state.enrolled - 1) * step // _CHART_STEPS for step in range(_CHART_STEPS + 1)
    }
    query = (
        select(participants.c.enrolled_at, participants.c.sequence)
        .where(participants.c.trial == state.key, participants.c.sequence.in_(sampled_sequences))
        .order_by(participants.c.sequence)
    )
    rows = view.connection.execute(query).all()
    # The times are sorted apart, since imported people need not stand in the order of their dates.
    times = sorted(row.enrolled_at for row in rows)
    counts = [row.sequence for row in rows]
    return list(zip(times, counts, strict=True))


def _count_by_site(view: TrialView) -> tuple[Counter[str | None], Counter[str | None]]:
    """Count the participants at each site, and those of them who withdrew."""
    enrolled: Counter[str | None] = Counter()
    withdrawn: Counter[str | None] = Counter()
    # The query reads every participant, so it is made only if there are sites to compare.
    if len(view.state.sites) < 2:
        return enrolled, withdrawn

    current_site = func.coalesce(participants.c.corrected_site, participants.c.site)
    has_withdrawn = participants.c.status == "withdrawn"
    query = (
        select(current_site, func.count(), func.count(case((has_withdrawn, 1))))
        .where(participants.c.trial == view.state.key)
        .group_by(current_site)
    )
    for site, people, withdrawals in view.connection.execute(query):
        enrolled[site] = people
        withdrawn[site] = withdrawals
    return enrolled, withdrawn
