"""What a forecast needs of a trial, summed by day in the database. No arm is read."""

from datetime import UTC, date, datetime, time, timedelta
from statistics import mean

import numpy as np
from sqlalchemy import Date, func, select

from app.stats.arrays import Floats
from app.stats.forecasts.events import Cohorts
from app.stats.forecasts.recruitment import LONGEST_WINDOW
from app.storage.db.tables import measurements, participants
from app.storage.ledger.stored_measurements import is_value_in
from app.storage.ledger.stored_records import IS_ANALYSED
from app.storage.ledger.view import TrialView

_EVENTS_SAMPLED = 200
_DAY = func.date(participants.c.enrolled_at, type_=Date)


def daily_enrolments(view: TrialView, today: date) -> Floats:
    """Count those enrolled on each recent day, from the day after the first up to yesterday."""
    state = view.state
    # Someone who was imported with no date bears the time of the import, which tells nothing.
    is_dated = (participants.c.origin != "imported") | (
        participants.c.enrolled_at != state.created_at
    )
    enrolment_days = select(_DAY).where(participants.c.trial == state.key, is_dated)
    first_day = view.connection.scalar(enrolment_days.order_by(participants.c.sequence).limit(1))
    if first_day is None:
        return np.zeros(0)

    # Grouping takes most of the time, so the days that cannot matter are left out before it.
    midnight = datetime.combine(today, time(), UTC)
    window_start = midnight - timedelta(days=LONGEST_WINDOW)
    query = enrolment_days.add_columns(func.count()).where(participants.c.enrolled_at < midnight)
    if first_day < window_start.date():
        query = query.where(participants.c.enrolled_at >= window_start)
    by_day: dict[date, int] = dict(view.connection.execute(query.group_by(_DAY)).all())

    # Imported people need not stand in the order of their dates.
    first_day = min([first_day, *by_day])
    days = min((today - first_day).days - 1, LONGEST_WINDOW)
    counts = [by_day.get(today - timedelta(days=ago), 0) for ago in range(days, 0, -1)]
    return np.array(counts, dtype=np.float64)


def follow_up_cohorts(view: TrialView, today: date) -> Cohorts:
    """Group everyone by their day of enrolment, and by whether they can still have the event."""
    key = view.state.key
    reports = participants.outerjoin(
        measurements, is_value_in(key) & (measurements.c.sequence == participants.c.sequence)
    )
    days = func.coalesce(measurements.c.days, 0)
    # Those whose follow-up is finished are kept apart, or a mean would hide it.
    is_finished = days >= (view.state.design.outcome.due_after_days or 0)
    groups = [
        _DAY.label("day"),
        measurements.c.value,
        participants.c.status,
        is_finished.label("is_finished"),
    ]
    query = (
        select(*groups, func.count().label("people"), func.avg(days).label("days"))
        .select_from(reports)
        .where(participants.c.trial == key, IS_ANALYSED)
        .group_by(*groups)
    )
    rows = view.connection.execute(query).all()
    return Cohorts(
        people=np.array([row.people for row in rows], np.float64),
        days_enrolled=np.array([(today - row.day).days for row in rows], np.float64),
        days_reported=np.array([row.days for row in rows], np.float64),
        had_event=np.array([bool(row.value) for row in rows], np.bool_),
        is_active=np.array([row.status == "active" for row in rows], np.bool_),
    )


def event_delay(view: TrialView) -> float | None:
    """Give the mean days from an event to its report, or None if no report tells it.

    It goes by the first people to be enrolled, whose slow reports have had time to come.
    """
    state = view.state
    if state.design.outcome.follow_up == "until_told":
        return 0
    query = (
        select(participants.c.enrolled_at, measurements.c.days, measurements.c.recorded_at)
        .where(
            participants.c.trial == state.key,
            participants.c.sequence == measurements.c.sequence,
            participants.c.origin != "imported",
            is_value_in(state.key),
            measurements.c.value > 0,
        )
        .order_by(participants.c.sequence)
        .limit(_EVENTS_SAMPLED)
    )
    delays = [
        max((recorded_at - enrolled_at) / timedelta(days=1) - days, 0)
        for enrolled_at, days, recorded_at in view.connection.execute(query)
    ]
    return mean(delays) if delays else None
