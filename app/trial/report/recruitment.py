"""Recruitment by date, and the plan that it is held against."""

from collections import Counter
from collections.abc import Sequence
from datetime import date, timedelta
from itertools import accumulate

from app.common.limits import MAX_DAYS
from app.stats.outcomes.assumptions import DAYS_A_MONTH
from app.trial.person import Person
from app.trial.report.schemas import DatedCount, Recruitment
from app.trial.state import TrialState

# A mistyped year must not flatten the plot, or reach past the calendar's end.
MOST_DAYS_AWAY = 30 * 365
LEAST_DAYS_SHOWN = 14


def recruitment_by_date(state: TrialState, people: Sequence[Person]) -> Recruitment:
    enrolled_on = Counter(person.enrolled_at.date() for person in people)
    days = sorted(enrolled_on)
    first_day = days[0] if days else state.created_at.date()
    return Recruitment(
        by_day=_running_totals(days, [enrolled_on[day] for day in days]),
        plan=recruitment_plan(state, first_day),
        last_outcome_on=_last_outcome_day(people),
    )


def recruitment_plan(state: TrialState, first_day: date) -> list[DatedCount]:
    """Give the corners of the planned line, from the stages' ends or else the monthly rate."""
    protocol = state.protocol
    design = state.design
    if protocol.stage_ends:
        start = min(first_day, state.created_at.date())
        ends = [end.date() for end in protocol.stage_ends[: len(design.stages)]]
        return _running_totals([start, *ends], [0, *design.stages])
    if not protocol.recruitment_per_month:
        return []
    days_needed = design.size / protocol.recruitment_per_month * DAYS_A_MONTH
    days_shown = min(days_needed, MAX_DAYS, (date.max - first_day).days)
    last_day = first_day + timedelta(days=round(days_shown))
    enrolled_by_then = round(design.size * days_shown / days_needed)
    return _running_totals([first_day, last_day], [0, enrolled_by_then])


def _last_outcome_day(people: Sequence[Person]) -> date | None:
    """Give the day on which the latest outcome was recorded, among those that came in time."""
    times = []
    for person in people:
        if outcome := person.outcome_in_time:
            times.append(outcome.recorded_at)
    return max(times).date() if times else None


def _running_totals(days: Sequence[date], added: Sequence[int]) -> list[DatedCount]:
    totals = accumulate(added)
    return [DatedCount(day=day, enrolled=total) for day, total in zip(days, totals, strict=True)]
