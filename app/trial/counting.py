"""When a value that has come begins to count.

Bad news often travels faster than good: a death is known at once, and survival only on the last
day. An interim that counted each value as it came would see too many deaths. With
`counts_after_days`, every value waits until the same time after randomization.
"""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from datetime import datetime
from typing import NamedTuple

import numpy as np

from app.common.wording import counted
from app.stats.arrays import Flags, Floats
from app.stats.core.people import Calendar
from app.stats.core.records import Records
from app.stats.core.schemas import Note
from app.stats.design.design import Design
from app.stats.design.outcome import PRIMARY
from app.stats.methods.interface import as_plan
from app.trial.as_records import enrolment_times_of, records_of
from app.trial.history import History
from app.trial.person import Person
from app.trial.state import TrialState
from app.trial.store import ReadableTrial

_SECONDS_A_DAY = 86_400
# Visits have windows, so an outcome that comes a little before its day is no cause for alarm.
_SHARE_THAT_IS_WELL_BEFORE = 0.75
_MOST_SHARE_UNCONFIRMED = 0.05


class CountedRecords(NamedTuple):
    """The records as an interim counts them, with notes on the values that came early."""

    records: Records
    notes: list[Note]


def held_back(
    design: Design, records: Records, enrolled_at: Floats, closings: Sequence[datetime]
) -> Records:
    """Delay each value to the first stage that closed `counts_after_days` after its randomization.

    `enrolled_at` is in seconds since 1970, and `closings` has a time for each closed stage. A
    value that none of them has reached falls in the next stage, and so is still pending.
    """
    return _delayed(design, records, enrolled_at, closings, last_stage=np.inf)


def held_back_at_most_to_the_end(
    design: Design, records: Records, enrolled_at: Floats, closings: Sequence[datetime]
) -> Records:
    """Delay each value as the interims did, but not past the last stage."""
    return _delayed(design, records, enrolled_at, closings, last_stage=design.horizon)


def _delayed(
    design: Design,
    records: Records,
    enrolled_at: Floats,
    closings: Sequence[datetime],
    *,
    last_stage: float,
) -> Records:
    # Servers' clocks differ, so a later stage can bear an earlier time.
    closed_at = np.maximum.accumulate([moment.timestamp() for moment in closings])
    for name in (PRIMARY, *records.named):
        days = design.outcome_named(name).counts_after_days
        if days:
            first_stage = np.searchsorted(closed_at, enrolled_at + days * _SECONDS_A_DAY) + 1
            least_delays = np.minimum(first_stage, last_stage) - records.stage
            records = records.with_outcome(name, records.of_outcome(name).no_sooner(least_delays))
    return records


def with_calendar(records: Records, enrolled_at: Floats, closings: Sequence[datetime]) -> Records:
    """Date the records, for a method that needs people. `closings` has each stage's so far."""
    closed_at = np.array([moment.timestamp() for moment in closings])
    calendar = Calendar(enrolled_at / _SECONDS_A_DAY, closed_at / _SECONDS_A_DAY)
    return replace(records, calendar=calendar)


def records_as_counted(history: History, people: Sequence[Person], ended_at: datetime) -> Records:
    """Give what the end of a trial analyses: every value that came in time.

    Each falls in the stage in which the interims first counted it, or else in the last one. A
    trial that stopped at a look is then analysed at that look on the data that the look had.
    """
    closings = [stage.closed_at for stage in history.stages]
    enrolled_at = enrolment_times_of(people)
    records = _dated_records(history, people, enrolled_at, [*closings, ended_at])
    return held_back_at_most_to_the_end(history.state.design, records, enrolled_at, closings)


def records_as_they_stand(history: History, now: datetime) -> Records:
    """Give what an interim would go by, if the open stage closed now."""
    closings = [*(stage.closed_at for stage in history.stages), now]
    enrolled_at = enrolment_times_of(history.people)
    records = _dated_records(history, history.people, enrolled_at, closings)
    return held_back(history.state.design, records, enrolled_at, closings)


def _dated_records(
    history: History, people: Sequence[Person], enrolled_at: Floats, closings: Sequence[datetime]
) -> Records:
    design = history.state.design
    records = records_of(design, people)
    if history.state.method.needs_people(design) or design.secondary:
        records = with_calendar(records, enrolled_at, closings)
        records = records.with_plan(as_plan(design, history.probabilities))
    return records


def count_at_close(
    trial: ReadableTrial, arrived: Records, enrolled_at: Floats, closed_at: datetime
) -> CountedRecords:
    """Give what the open stage's interim goes by, if the stage closes at this time."""
    records = arrived
    design = trial.state.design
    days = design.outcome.counts_after_days
    needs_people = trial.state.method.needs_people(design)
    if days or needs_people:
        closings = [*trial.stages.closing_times(), closed_at]
        records = held_back(design, records, enrolled_at, closings)
        if needs_people:
            records = with_calendar(records, enrolled_at, closings)
            records = records.with_plan(as_plan(design, trial.stages.probabilities()))
    notes = [
        *_notes_on_held_back(trial.state, arrived, records),
        *notes_on_counted_early(trial.state, records, enrolled_at, closed_at),
    ]
    return CountedRecords(records, notes)


def notes_on_ending_early(
    state: TrialState, records: Records, enrolled_at: Floats, now: datetime
) -> Iterator[Note]:
    """Warn if the final result has the quick outcomes of recent people, and lacks the slow ones."""
    design = state.design
    outcome = design.outcome
    due = outcome.due_after_days or outcome.counts_after_days
    if not due or outcome.kind.is_followed:
        return
    if not (outcome.kind.can_be_known_early or outcome.counts_after_days):
        return
    is_early = _is_well_before(due, state, enrolled_at, now)
    has_come = records.has_come_by(design.horizon)
    early = int(np.count_nonzero(is_early & has_come))
    awaited = int(np.count_nonzero(is_early & ~has_come))
    if early and awaited:
        yield Note(
            code="completed-before-due",
            detail=f"Of the participants who are still well short of day {due:,}, the result "
            f"counts {early:,} and lacks {awaited:,}. If one result is known sooner than another, "
            "as a death is, it is biased.",
        )


def notes_on_unconfirmed_follow_up(design: Design, records: Records, stage: int) -> Iterator[Note]:
    """Warn if events are known well beyond the follow-up of those who have had none.

    The design and the records are of one outcome, which is analysed at the close of `stage`.
    """
    follow_up = design.outcome.follow_up
    is_final = stage == design.horizon
    if follow_up is None or (follow_up == "until_told" and not is_final):
        return
    unconfirmed = _count_unconfirmed(design, records, stage)
    if unconfirmed <= _MOST_SHARE_UNCONFIRMED * len(records.stage):
        return

    who = f"{unconfirmed:,} of the {len(records.stage):,} participants"
    if follow_up == "until_told":
        cause = (
            f"Events were reported at once, but {who} have no event and no recent contact. The "
            "interims took them to be free of the event."
        )
    else:
        cause = (
            f"Events seem to be reported sooner than other follow-up: {who} have no event, and "
            "their follow-up falls well short of events known in people randomized after them."
        )
    detail = (
        f"{cause} This result counts them only up to their last contact, if any, so it may be "
        "badly biased."
    )
    if not is_final:
        detail += (
            " Have the sites send everyone's last contact, for the next report. An outcome "
            "whose events are all reported at once is better designed with “follow_up: until_told”."
        )
    yield Note(code="follow-up-unconfirmed", detail=detail)


def _count_unconfirmed(design: Design, records: Records, stage: int) -> int:
    """Count the active people with no event whose follow-up is well short of the known events."""
    reported = records.known_by(design, stage)
    calendar = records.calendar
    assert reported.days is not None and calendar is not None, "a live trial's follow-up is dated"
    is_reported = reported.has_come_by(stage)
    has_event = is_reported & (reported.value > 0)
    if not has_event.any():
        return 0
    # A trial is often locked months after its follow-up ended, so the last event marks that end.
    last_event = (calendar.enrolment_days + reported.days)[has_event].max()
    to_last_event = calendar._replace(cut_days=np.minimum(calendar.cut_days, last_event))
    assumed = replace(reported, calendar=to_last_event).until_told(design, stage)
    assert assumed.days is not None, "the outcome is followed"
    expected_days = assumed.days
    if design.outcome.follow_up == "last_contact":
        # Where events are found only at visits, it does no harm that a visit is still to come.
        # Someone lags only if an event is known that far on for a person who was randomized later.
        days_to_event = np.where(has_event, reported.days, 0)
        latest_first = np.argsort(calendar.enrolment_days, kind="stable")[::-1]
        longest_since = np.empty_like(days_to_event)
        longest_since[latest_first] = np.maximum.accumulate(days_to_event[latest_first])
        expected_days = np.minimum(expected_days, longest_since)
    reported_days = np.where(is_reported, reported.days, 0)
    is_behind = reported_days < _SHARE_THAT_IS_WELL_BEFORE * expected_days
    return int(np.count_nonzero(assumed.has_come_by(stage) & is_behind))


def _is_well_before(day: int, state: TrialState, enrolled_at: Floats, now: datetime) -> Flags:
    """Say of each participant whether they are still well short of this day of follow-up."""
    days_in_trial = (now.timestamp() - enrolled_at) / _SECONDS_A_DAY
    # Someone who was imported with no date bears the time of the import, which tells nothing.
    is_dated = enrolled_at != state.created_at.timestamp()
    is_well_before: Flags = is_dated & (days_in_trial < _SHARE_THAT_IS_WELL_BEFORE * day)
    return is_well_before


def _notes_on_held_back(state: TrialState, arrived: Records, as_counted: Records) -> Iterator[Note]:
    """Say how many values have come that the open stage's interim leaves pending."""
    outcome = state.design.outcome
    has_come = arrived.has_come_by(state.stage)
    is_counted = as_counted.has_come_by(state.stage)
    if waiting := int(np.count_nonzero(has_come & ~is_counted)):
        yield Note(
            code="outcomes-held-back",
            detail=f"Left pending at this interim: {counted(waiting, 'outcome')} of people who "
            f"were randomized less than {counted(outcome.counts_after_days or 0, 'day')} before "
            "it. The final report counts them.",
        )


def notes_on_counted_early(
    state: TrialState, as_counted: Records, enrolled_at: Floats, closed_at: datetime
) -> Iterator[Note]:
    """Warn if the open stage's interim counts values well before they are due."""
    outcome = state.design.outcome
    if not outcome.due_after_days or outcome.kind.is_followed:
        return
    is_counted = as_counted.has_come_by(state.stage)
    is_early = _is_well_before(outcome.due_after_days, state, enrolled_at, closed_at)
    if early := int(np.count_nonzero(is_counted & is_early)):
        yield Note(
            code="outcomes-before-due",
            detail=f"This interim counts {counted(early, 'outcome')} of people who were still "
            f"well short of day {outcome.due_after_days:,}, when the outcome is due. If one result "
            "is known sooner than another, as a death is, its rates and its test are biased. Do "
            "not stop the trial on them.",
        )
