"""Turning a trial's participants into the pooled data that a size review takes."""

from collections.abc import Sequence
from dataclasses import replace
from datetime import datetime, timedelta

import numpy as np

from app.common.wording import counted
from app.features.progress.overdue import OutcomeDeadline
from app.stats.arrays import Flags, Floats
from app.stats.core.records import Records
from app.stats.core.schemas import Note
from app.stats.design.outcome import OutcomeSpec
from app.stats.size_review.pooled import PooledPeople
from app.stats.size_review.single import LEAST_OUTCOMES
from app.trial.as_records import enrolment_times_of, records_of
from app.trial.counting import held_back, with_calendar
from app.trial.person import Person
from app.trial.state import TrialState

_A_DAY = timedelta(days=1)
# An outcome is long overdue once it is late by this many days, and by this share of its time.
_DAYS_OF_GRACE = 30
_SHARE_OF_GRACE = 0.25
# With no day to go by, it is so one stage after the delay within which this share have come.
_SHARE_THAT_HAVE_COME = 0.95


def pool(
    state: TrialState, everyone: Sequence[Person], closings: Sequence[datetime], now: datetime
) -> tuple[PooledPeople, list[Note]]:
    """Give what an interim would count if the open stage closed now, without the arms."""
    design = state.design
    people = [person for person in everyone if person.analysed]
    enrolled_at = enrolment_times_of(people)
    arrived = records_of(design, people)
    cuts = [*closings, now]
    records = with_calendar(held_back(design, arrived, enrolled_at, cuts), enrolled_at, cuts)
    # This is no final analysis, even in the last stage, so `until_told` still holds.
    records = records.known_by(design.changed(follow_up_stages=state.stage), state.stage)

    days_in_trial = (now.timestamp() - enrolled_at) / _A_DAY.total_seconds()
    has_come = arrived.has_come_by(state.stage)
    has_left = np.array([person.status != "active" for person in people], np.bool_)
    is_long_past_due = np.zeros(len(people), np.bool_)
    if not design.outcome.kind.is_followed:
        is_long_past_due = _is_long_past_due(state, arrived, days_in_trial)
        has_left |= is_long_past_due & ~has_come
    elif design.outcome.follow_up != "until_told":
        deadline = OutcomeDeadline.of(state, within=None, now=now - _DAYS_OF_GRACE * _A_DAY)
        has_left |= np.array([deadline.progress(each) == "overdue" for each in people], np.bool_)

    readouts = [_counted(records.of_outcome(name), state.stage) for name in design.readouts]
    pooled = PooledPeople(
        stage=records.stage,
        stratum=records.stratum,
        value=_counted(records, state.stage),
        has_come=has_come,
        has_left=has_left,
        is_long_past_due=is_long_past_due,
        baseline=records.baseline,
        readouts=np.array(readouts) if readouts else None,
        days=records.days,
    )
    # Someone who was imported with no date bears the time of the import, which tells nothing.
    is_dated = enrolled_at != state.created_at.timestamp()
    return _without_early_outcomes(
        design.outcome, pooled, np.where(is_dated, days_in_trial, np.inf)
    )


def _counted(records: Records, stage: int) -> Floats:
    return np.where(records.has_come_by(stage), records.value, np.nan)


def _is_long_past_due(state: TrialState, arrived: Records, days_in_trial: Floats) -> Flags:
    outcome = state.design.outcome
    if state.takes_late_outcomes:
        return np.ones(len(days_in_trial), np.bool_)
    if outcome.due_after_days is not None or outcome.counts_after_days:
        due = max(outcome.due_after_days or 0, outcome.counts_after_days or 0)
        return days_in_trial > due + max(_DAYS_OF_GRACE, _SHARE_OF_GRACE * due)
    delays = arrived.delay[~np.isnan(arrived.delay)]
    long_delay = np.quantile(delays, _SHARE_THAT_HAVE_COME) if delays.size else np.inf
    # A stage that a change of arms cut short may have lasted no time at all.
    whole_stages = np.setdiff1d(np.arange(1, state.stage), state.design.stages_ended_by_arms)
    whole_stages_since = len(whole_stages) - np.searchsorted(whole_stages, arrived.stage, "right")
    is_past: Flags = whole_stages_since > np.ceil(long_delay)
    return is_past


def _without_early_outcomes(
    outcome: OutcomeSpec, people: PooledPeople, days_in_trial: Floats
) -> tuple[PooledPeople, list[Note]]:
    """Leave out the outcomes that came before their day, while others of that age are awaited.

    A death is known sooner than survival, so such outcomes would overstate the risk.
    """
    due = outcome.due_after_days
    if not due or outcome.counts_after_days or not outcome.kind.can_be_known_early:
        return people, []
    is_early = days_in_trial < due
    is_counted = ~np.isnan(people.value)
    early = int(np.count_nonzero(is_early & is_counted))
    if not early or not (is_early & ~people.has_come & ~people.has_left).any():
        return people, []

    outcomes = f"{counted(early, 'outcome')} of people who have yet to reach day {due:,}"
    if np.count_nonzero(is_counted & ~is_early) < LEAST_OUTCOMES:
        detail = (
            f"This counts {outcomes}, for want of others. If one result is known sooner than "
            "another, as a death is, the size is wrong. Do not act on it then."
        )
        return people, [Note(code="outcomes-before-due", detail=detail)]
    detail = f"This leaves out {outcomes}, since one result may be known sooner than another."
    note = Note(code="outcomes-held-back", detail=detail)
    return replace(people, value=np.where(is_early, np.nan, people.value)), [note]
