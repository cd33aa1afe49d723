"""What follows from an amendment, for whoever makes it."""

from app.common.wording import counted
from app.stats.core.schemas import Note
from app.stats.design.design import Design
from app.trial.amendment import Amendment, design_in_force
from app.trial.amendment_wording import error_rate_warning
from app.trial.enrolment_checks import site_level_advice
from app.trial.state import TrialState


def consequences(state: TrialState, amendment: Amendment) -> list[Note]:
    """`state` has the amendment in it."""
    earlier = state.amendments[: [x.id for x in state.amendments].index(amendment.id)]
    before = design_in_force(state.first_protocol.design, earlier)
    after, stage = design_in_force(before, [amendment]), amendment.stage
    new_strata, rule = len(after.strata) - len(before.strata), after.analysis.stopping
    details = {
        "error-rate-not-assured": amendment.results_read and error_rate_warning([amendment]),
        "stage-closed": amendment.drop_arm
        and f"Stage {stage} closes with this amendment, and any places left in it go to the last "
        "enrolling stage. People on the dropped arm are still followed and reported.",
        "enrolment-reopened": len(before.stages) < stage <= len(after.stages)
        and f"Enrolment opens again in stage {stage}, at {after.ratio(stage)} until its interim."
        + _empty_stages(before, after),
        "enrolment-over": before.size > after.size <= amendment.enrolled
        and "The trial is now full, so it enrols nobody more.",
        "late-outcomes-count": before.horizon < stage <= after.horizon
        and "Outcomes that came after the last stage had closed now count toward the result.",
        "strata-added": new_strata > 0
        and f"This adds {counted(new_strata, 'stratum', 'strata')}, at the design's own ratio "
        "until the next interim.",
        "looks-keep-their-alpha": rule is not None
        and after.size != before.size
        and "The looks so far keep the alpha that they spent. "
        + (
            "The planned information stays as the stopping rule gives it."
            if rule and rule.planned_information
            else "Later looks go by the new size, and test once their share is above the last's."
        ),
    }
    notes = [Note(code=code, detail=detail) for code, detail in details.items() if detail]
    return [*notes, *site_level_advice(state)]


def _empty_stages(before: Design, after: Design) -> str:
    closed = after.stages.count(0) - before.stages.count(0)
    stages = counted(closed, "stage that has", "stages that have")
    if not closed:
        return ""
    return f" Among the stages' sizes, a 0 stands for follow-up: {stages} closed."
