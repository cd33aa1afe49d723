"""What closing a stage or completing a trial would end, and whom it would leave out.

Nothing here is by arm, so it can be shown without a read of results.
"""

from collections.abc import Iterator, Sequence
from typing import Literal

from pydantic import BaseModel, Field

from app.common import clock
from app.common.requests.model import Input
from app.common.wording import counted, listed
from app.features.progress.overdue import OutcomeDeadline
from app.formats.documents.design_settings import value_if_missing
from app.formats.documents.final_tests import later_data
from app.stats.core.schemas import Note
from app.stats.stopping.conclusion import spent_all_alpha
from app.storage.ledger.stored_people import IDS_NAMED, Headcount
from app.storage.ledger.view import TrialView
from app.trial.counting import count_at_close, notes_on_ending_early
from app.trial.person import Person
from app.trial.state import BEFORE_ENROLMENT_ENDS, TrialState

_ADD_FOLLOW_UP = "amend the trial to add a follow-up stage"


class EndingOptions(Input):
    dry_run: bool = Field(
        False, description="Only say what would end and who would be left out. Nothing is done."
    )


class EndingCheck(BaseModel):
    """The answer to a dry run. It gives no result."""

    dry_run: Literal[True] = True
    stage: int = Field(description="The open stage.")
    enrolled: int
    outcomes: int = Field(description="How many participants have an outcome that came in time.")
    notes: list[Note] = Field(description="What would end, who would be left out, and the cure.")


def ending_check(view: TrialView, notes: list[Note]) -> EndingCheck:
    """Make the answer to a dry run, from its notes and the trial's counts."""
    state = view.state
    in_time = state.outcomes
    if state.takes_late_outcomes:
        in_time -= view.people.count_late_outcomes().count
        if state.design.outcome.kind.is_followed:
            # Someone whose last report is late still counts by an earlier one.
            late = view.people.with_late_outcome()
            in_time += sum(person.analysed and bool(person.outcome_in_time) for person in late)
    return EndingCheck(stage=state.stage, enrolled=state.enrolled, outcomes=in_time, notes=notes)


def notes_on_closing(view: TrialView) -> Iterator[Note]:
    """Say what closing the open stage would do."""
    state = view.state
    if state.status in BEFORE_ENROLMENT_ENDS:
        yield from _enrolment_notes(state)
    if not state.design.outcome.kind.is_measured:
        return
    waiting = view.people.count_without_outcome()
    if state.stage == state.design.horizon:
        yield Note(
            code="last-stage",
            detail="This is the last stage, so an outcome that comes after it is not in the "
            f"report. To wait longer, leave the stage open, or {_ADD_FOLLOW_UP}.",
        )
        if waiting.count:
            yield from _missing_outcome_notes(view)
    elif waiting.count and state.design.outcome.follow_up != "until_told":
        part = "not in this interim"
        if state.design.readouts:
            part = "in this interim only through any readouts that they have"
        yield Note(
            code="outcomes-pending",
            detail=f"With no outcome yet, and so {part}: {_count_and_ids(waiting)}. Their "
            "outcomes count at a later stage.",
        )
    yield from _early_outcome_notes(view)


def notes_on_completing(view: TrialView) -> Iterator[Note]:
    """Say what completing the trial would do."""
    state = view.state
    if state.recovering:
        yield Note(
            code="recovery-not-ended",
            detail="The trial was restored from a backup, and has not been resumed. Take in "
            "whatever the backup lacks first, since that cannot be done in a complete trial.",
        )
    if state.status in BEFORE_ENROLMENT_ENDS:
        yield Note(
            code="enrolment-ends",
            detail=f"This ends enrolment for good at {state.enrolled:,} of {state.design.size:,}, "
            "so it needs a reason. To end enrolment and still wait for outcomes, stop the trial "
            "instead.",
        )
    yield from _secondary_notes(view)
    if not state.design.outcome.kind.is_measured:
        return
    yield from late_outcome_notes(view)
    yield from _final_test_notes(view)
    if state.design.outcome.kind.is_followed:
        yield from _follow_up_notes(view)
    if view.people.count_without_outcome().count:
        yield from _missing_outcome_notes(view)
        yield from notes_on_ending_early(
            state, view.people.records(), view.people.enrolment_times(), clock.now()
        )


def late_outcome_notes(view: TrialView) -> Iterator[Note]:
    """Say who has an outcome that the report would not count, while that can still be mended."""
    state = view.state
    if state.completed_at or not state.takes_late_outcomes:
        return
    late = view.people.count_late_outcomes()
    if late.count:
        yield Note(
            code="outcomes-after-last-stage",
            detail="With an outcome that came after the last stage had closed, and so left out of "
            f"the report: {_count_and_ids(late)}. To count them, {_ADD_FOLLOW_UP} before you "
            "complete it.",
        )


def _final_test_notes(view: TrialView) -> Iterator[Note]:
    """Say if a look was already some comparison's final test.

    The words tell neither which arm's it was nor whether any boundary was crossed.
    """
    design = view.state.design
    if not design.analysis.stopping:
        return
    stages = [
        look.stage
        for look in view.stages.looks()
        if look.stage < design.horizon and any(map(spent_all_alpha, look.each))
    ]
    if stages:
        yield Note(
            code="final-test-made",
            detail=f"The look at stage {stages[0]} had all the information that was planned for a "
            "comparison. Unless an earlier look ended the trial, that was its final test, and the "
            f"report gives its result with the {later_data(design)} only as a supplement.",
        )


def _secondary_notes(view: TrialView) -> Iterator[Note]:
    """Say which secondary outcomes still lack values that could come."""
    design = view.state.design
    if not design.secondary:
        return
    people = list(view.people.everyone())
    lacking = []
    for name in design.secondary_names:
        deadline = OutcomeDeadline.of(view.state, within=None, now=clock.now(), outcome=name)
        awaited = sum(deadline.progress(person) in ("not_yet_due", "overdue") for person in people)
        if awaited:
            lacking.append(f"{design.outcome_label(name)} for {counted(awaited, 'participant')}")
    if lacking:
        yield Note(
            code="secondary-outcomes-missing",
            detail=f"Still awaited: {listed(lacking)}. What comes after completion is not in the "
            "report.",
        )
    for name in design.secondary_names:
        given = value_if_missing(design.secondary[name])
        without = sum(person.analysed and not person.current(name) for person in people)
        if given and without:
            yield Note(
                code="secondary-outcomes-missing",
                detail=f"{design.outcome_label(name)} would be analysed as {given} for the "
                f"{counted(without, 'participant')} with no value, whatever their status.",
            )


def _follow_up_notes(view: TrialView) -> Iterator[Note]:
    """Say if the trial would end short of its events, or with follow-up that is out of date."""
    planned = view.state.design.outcome.planned_events
    if planned and (events := view.people.count_events()) < planned:
        yield Note(
            code="planned-events-not-reached",
            detail=f"The trial has {events:,} of its {planned:,} planned events, so it has less "
            "power than it was sized for. Go on following people if more can still come.",
        )
    deadline = OutcomeDeadline.of(view.state, within=None, now=clock.now())
    stale = [person for person in view.people.everyone() if deadline.progress(person) == "overdue"]
    if stale:
        group = _headcount(view, stale)
        yield Note(
            code="follow-up-overdue",
            detail=f"With follow-up that is overdue: {_count_and_ids(group)}. The result counts "
            "each only up to their last contact, so bring them up to date first.",
        )


def _enrolment_notes(state: TrialState) -> Iterator[Note]:
    """Say what closing a stage that is still enrolling would do to its empty places."""
    design = state.design
    if state.stage == len(design.stages):
        unfilled = design.size - state.enrolled
        yield Note(
            code="enrolment-ends",
            detail=f"This ends enrolment at {state.enrolled:,} of {design.size:,}, with "
            f"{counted(unfilled, 'place')} not filled. To go on enrolling, leave the stage open, "
            "or first amend the trial to add a stage.",
        )
        return
    shortfall = design.stages[state.stage - 1] - state.stage_enrolled
    if shortfall > 0:
        yield Note(
            code="stage-not-full",
            detail=f"The stage is {counted(shortfall, 'participant')} short of its size. Those "
            "places go to the last enrolling stage.",
        )


def _missing_outcome_notes(view: TrialView) -> Iterator[Note]:
    """Say who has no outcome. Those who died are counted apart, since waiting is no cure there."""
    state = view.state
    outcome = state.design.outcome
    fate = "be left out of the result"
    if outcome.value_if_missing is not None:
        fate = f"be analysed as “{outcome.kind.value_in_words(outcome.value_if_missing)}”"
    elif outcome.readouts:
        fate = "count only through any readouts that they have"

    died = []
    others = []
    for person in view.people.everyone():
        if not person.analysed or person.outcome is not None:
            continue
        if person.status_seen_with(view.visibility) == "died":
            died.append(person)
        else:
            others.append(person)

    if died:
        yield Note(
            code="died-without-outcome",
            detail=f"Died, with no outcome: {_count_and_ids(_headcount(view, died))}. The status "
            f"“died” is not an outcome, so they would {fate}. If the protocol gives death a value, "
            "or counts it as the event, record that first.",
        )
    if others:
        opening = "Apart from those who died, no outcome" if died else "No outcome"
        yield Note(
            code="outcomes-missing",
            detail=f"{opening} has come for {len(others):,} of {state.enrolled:,}, who would "
            f"{fate}: {_listed_ids(_headcount(view, others))}. Wait for their outcomes if any can "
            "still come.",
        )


def _early_outcome_notes(view: TrialView) -> Iterator[Note]:
    """Give the notes that the interim itself would have on outcomes that have come early."""
    outcome = view.state.design.outcome
    if outcome.counts_after_days or outcome.due_after_days:
        count = count_at_close(
            view, view.people.records(), view.people.enrolment_times(), clock.now()
        )
        yield from count.notes


def _headcount(view: TrialView, people: Sequence[Person]) -> Headcount:
    """Count these people, but name only those at the caller's sites."""
    own = [person.id for person in people if view.caller.covers_site(person.current_site)]
    return Headcount(len(people), own[:IDS_NAMED])


def _count_and_ids(group: Headcount) -> str:
    return f"{counted(group.count, 'participant')} ({_listed_ids(group)})"


def _listed_ids(group: Headcount) -> str:
    """Name the first few of a group who are at the caller's sites, and count the rest."""
    shown = ", ".join(group.first_ids)
    if not shown:
        return "all at other sites"
    if hidden := group.count - len(group.first_ids):
        return f"{shown} and {hidden:,} more"
    return shown
