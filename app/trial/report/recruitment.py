"""Recruitment by date, and the plan that it is held against."""

from collections import Counter
from collections.abc import Sequence
from datetime import date, timedelta
from itertools import accumulate

from app.common.limits import MAX_DAYS
from app.stats.design.timing import DAYS_A_MONTH
from app.trial.person import Person
from app.trial.report.schemas import DatedCount, Recruitment
from app.trial.state import TrialState

# A mistyped year must not flatten the plot, or reach past the calendar's end.
MOST_DAYS_AWAY, LEAST_DAYS_SHOWN = 30 * 365, 14


def recruitment_by_date(state: TrialState, people: Sequence[Person]) -> Recruitment:
    counts = Counter(person.enrolled_at.date() for person in people)
    days, created = sorted(counts), state.created_at.date()
    outcomes = [person.outcome for person in people]
    latest = max((own.recorded_at for own in outcomes if own and not own.late), default=None)
    return Recruitment(
        by_day=_dated(days, [counts[day] for day in days]),
        plan=recruitment_plan(state, days[0] if days else created),
        last_outcome_on=latest and latest.date(),
    )


def recruitment_plan(state: TrialState, first_day: date) -> list[DatedCount]:
    protocol, design = state.protocol, state.design
    if protocol.stage_ends:
        ends = [end.date() for end in protocol.stage_ends[: len(design.stages)]]
        return _dated([min(first_day, state.created_at.date()), *ends], [0, *design.stages])
    if not (rate := protocol.recruitment_per_month):
        return []
    days = design.size / rate * DAYS_A_MONTH
    shown = min(days, MAX_DAYS, (date.max - first_day).days)
    end = first_day + timedelta(round(shown))
    return _dated([first_day, end], [0, round(design.size * shown / days)])


def _dated(days: Sequence[date], added: Sequence[int]) -> list[DatedCount]:
    return [DatedCount(day=day, enrolled=n) for day, n in zip(days, accumulate(added), strict=True)]
