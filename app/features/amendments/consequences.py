"""The notes that tell whoever makes an amendment what follows from it."""

from collections.abc import Iterator

from app.common.wording import counted
from app.features.amendments.arm_notes import arm_notes
from app.features.redcap.change_notes import notes_on_added_arm
from app.stats.core.schemas import Note
from app.stats.design.design import Design
from app.storage.ledger.view import TrialView
from app.trial.amendment import Amendment, design_in_force
from app.trial.amendment_wording import error_rate_warning
from app.trial.enrolment_checks import site_level_advice


def consequences(view: TrialView, amendment: Amendment) -> list[Note]:
    """Give the notes on an amendment that has been applied to the trial already."""
    state = view.state
    position = [made.id for made in state.amendments].index(amendment.id)
    before = design_in_force(state.first_protocol.design, state.amendments[:position])
    after = design_in_force(before, [amendment])
    notes = list(_notes(amendment, before, after, has_kits=state.protocol.kits))
    if amendment.add_arm:
        notes += notes_on_added_arm(view, amendment.add_arm)
    notes += site_level_advice(state)
    return notes


def _notes(
    amendment: Amendment, before: Design, after: Design, *, has_kits: bool
) -> Iterator[Note]:
    stage = amendment.stage
    if amendment.risks_the_error_rate:
        yield Note(code="error-rate-not-assured", detail=error_rate_warning([amendment]))
    has_outcomes = after.outcome.kind.is_measured
    if amendment.add_secondary:
        detail = "Values can now be recorded for everyone, those already enrolled too."
        if amendment.results_read:
            detail += " Reports will say that results by arm had been read before this was added."
        yield Note(code="secondary-added", detail=detail)

    if amendment.eligibility is not None:
        yield Note(
            code="eligibility-changed",
            detail="Each enrolment from now on must answer exactly the new questions, so change "
            "any system that enrols, and any link to REDCap. A question that keeps its name takes "
            "their answers as before, however it is worded. Those who are enrolled stay in the "
            "trial.",
        )
    yield from arm_notes(amendment, before, after, has_kits=has_kits)

    if len(before.stages) < stage <= len(after.stages):
        # A change of arms closes the open stage before anybody can enrol in it.
        first_stage = stage + 1 if amendment.closes_the_stage else stage
        yield _enrolment_reopened_note(first_stage, before, after)
    if after.size < before.size and after.size <= amendment.enrolled:
        yield Note(code="enrolment-over", detail="The trial is now full, so it enrols nobody more.")
    if has_outcomes and before.horizon < stage <= after.horizon:
        yield Note(
            code="late-outcomes-count",
            detail="Outcomes that came after the last stage had closed now count toward the "
            "result.",
        )
    if after.outcome.planned_events and after.size != before.size and not amendment.planned_events:
        yield _planned_events_note(after.outcome.planned_events, after.size)
    new_strata = len(after.strata) - len(before.strata)
    if new_strata > 0:
        yield Note(
            code="strata-added",
            detail=f"This adds {counted(new_strata, 'stratum', 'strata')}, at the design's own "
            "ratio until the next interim.",
        )
    stopping_rule = after.analysis.stopping
    changes_the_goal = after.size != before.size or amendment.planned_events or amendment.add_arm
    if stopping_rule is not None and changes_the_goal and not amendment.by_plan:
        if stopping_rule.planned_information:
            later = "The planned information stays as the stopping rule gives it."
        elif after.measure.goes_by_events:
            later = "Later looks still go by the share of the planned events."
        else:
            later = "Later looks go by the new size, and test once their share is above the last's."
        yield Note(
            code="looks-keep-their-alpha",
            detail=f"The looks so far keep the alpha that they spent. {later}",
        )


def _planned_events_note(planned_events: int, size: int) -> Note:
    still = f"The trial is still sized for {counted(planned_events, 'event')}"
    if planned_events > size:
        return Note(
            code="planned-events-out-of-reach",
            detail=f"{still}, which {counted(size, 'participant')} can never have. It will end "
            "with less power than was planned.",
        )
    return Note(
        code="planned-events-stay",
        detail=f"{still}. The number of participants changes only how soon those come.",
    )


def _enrolment_reopened_note(stage: int, before: Design, after: Design) -> Note:
    detail = f"Enrolment opens again in stage {stage}, at {after.ratio(stage)} until its interim."
    closed_follow_up_stages = after.stages.count(0) - before.stages.count(0)
    if closed_follow_up_stages:
        stages = counted(closed_follow_up_stages, "stage that has", "stages that have")
        detail += f" Among the stages' sizes, a 0 stands for follow-up: {stages} closed."
    return Note(code="enrolment-reopened", detail=detail)
